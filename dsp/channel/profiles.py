"""Standard power delay profiles, as (delay in ns, power in dB) for each tap.

`ra6`, `tu6` and `ht6` are COST 207's rural, typical urban and hilly terrain, as IT++ tabulates them. `epa`, `eva` and
`etu` are the extended pedestrian, vehicular and typical urban of 3GPP TS 36.104 annex B.2, as srsRAN tabulates them.
"""

PROFILES: dict[str, tuple[tuple[float, float], ...]] = {
    "flat": ((0, 0),),
    "ra6": ((0, 0), (100, -4), (200, -8), (300, -12), (400, -16), (500, -20)),
    "tu6": ((0, -3), (200, 0), (500, -2), (1600, -6), (2300, -8), (5000, -10)),
    "ht6": ((0, 0), (100, -1.5), (300, -4.5), (500, -7.5), (15000, -8), (17200, -17.7)),
    "epa": ((0, 0), (30, -1), (70, -2), (90, -3), (110, -8), (190, -17.2), (410, -20.8)),
    "eva": (
        *((0, 0), (30, -1.5), (150, -1.4), (310, -3.6), (370, -0.6)),
        *((710, -9.1), (1090, -7), (1730, -12), (2510, -16.9)),
    ),
    "etu": ((0, -1), (50, -1), (120, -1), (200, 0), (230, 0), (500, 0), (1600, -3), (2300, -5), (5000, -7)),
}

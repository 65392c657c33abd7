"""Users' own likelihoods, channels and codes, which settings name by a reference such as `my_file.py:function`.

Loading a reference runs code. Only the user's own options, config or arguments may supply one; a reference in a
recording, a stored result or a message is a label, and must never reach this package.
"""

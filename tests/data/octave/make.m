% Writes the files beside it, which all hold one Hamming code. They are from Octave 10.3.
save_header_format_string("# Created by Octave");
checks = [1 1 0 1 1 0 0; 1 0 1 1 0 1 0; 0 1 1 1 0 0 1];
G = [eye(4), checks(:, 1:4)']; n = 7; note = "two\nlines"; list = {1, "x", G}; steps = 1:5;
H = checks; save several.mat G n note list steps H
H = checks > 0; save logical.mat H
H = uint8(checks); save bytes.mat H
H = sparse(checks > 0); save sparse.mat H; save -v7 sparse-v7.mat H
code.G = G; code.list = list; code.none = []; code.inner.H = sparse(checks);
save struct.mat code n; save -v7 struct-v7.mat code n

% Writes the files in this folder, with one variable of each kind: octave --no-gui workspace.m
save_header_format_string("# Created by Octave 7.3.0");
H = reshape(1:12, 2, 3, 2) * (1 - 0.5i);
cells = {H(:, :, 1), H(:, :, 2)};
draws = struct("H", cells, "ok", {true, false});
data.ok = true;
data.inner.H = H;
loss = 60:6:66;
counts = uint8([60 66]);
diagonal = diag([1i 2]);
tricky = "a\n# name: H\n# type: scalar\n5\n";
rows = ["ab"; "cd"];
nothing = [];
flags = [true false];
holed = sparse([1i 0; 0 2]);
zoo = 1;
anonymous = @(x) x + zoo;
named = @sin;
zoo = [5 6; 7 8];
save -hdf5 hdf5.mat
gzip("hdf5.mat");
delete("hdf5.mat");
pages = repmat("ab", [1 1 2]);
order = eye(3)(:, [2 1 3]);
found = find([1 0 1]);
mask = sparse([true false]);
small = single(H);
object = inline("x + 1");
save text.mat
save -binary binary.mat
save -float-binary float.mat

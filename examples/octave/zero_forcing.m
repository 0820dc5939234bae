function w = zero_forcing(H, power_w)
% Beams (antennas x users) that reach each user of H without interference, with the total power power_w.
w = pinv(H);
w = w * sqrt(power_w) / norm(w, 'fro');
end

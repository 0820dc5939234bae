function [w, theta] = my_solver(direct, irs_to_rx, tx_to_irs, power_w, theta)
% Zero-forcing beams for the given phases. Replace the body with your own algorithm.
%   direct     users x antennas      irs_to_rx  users x elements
%   tx_to_irs  elements x antennas   theta      elements x 1, random phases to start from
% It returns the beams w (antennas x users, in sqrt(W)) and the phases that they are for.
H = direct + irs_to_rx * diag(theta) * tx_to_irs;
w = zero_forcing(H, power_w);
end

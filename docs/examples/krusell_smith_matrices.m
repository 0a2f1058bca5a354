function dK = krusell_smith_matrices(T, agents, rlnumba)
% The response of capital to a 1% rise in TFP in a Krusell-Smith economy, from rlnumba's matrices.
%
% dK is T x 2, in percent of the steady state: learners, and then rational households. AGENTS
% learners are simulated, and RLNUMBA is the command that starts rlnumba. This writes household.mat
% and results/jacobian in the current folder.
if nargin < 1, T = 300; end
if nargin < 2, agents = 4000; end
if nargin < 3, rlnumba = 'rlnumba'; end

% 1. A quarterly household. Pi(i, j) is the chance of moving from state i to state j.
a_grid = 80 * linspace(0, 1, 100) .^ 3;
y = [0.4; 1; 1.6];
Pi = [0.90 0.10 0; 0.05 0.90 0.05; 0 0.10 0.90];
r = 0.01;
beta = 0.98;
eis = 1;
save('household.mat', '-v7', 'a_grid', 'y', 'Pi', 'r', 'beta', 'eis');

% 2. Its steady state and Jacobians.
flags = sprintf(' jacobian --household household.mat --format mat --horizon %d --agents %d', ...
                T, agents);
if system([rlnumba flags]) ~= 0
    error('rlnumba failed: see its message above');
end
H = load(fullfile('results', 'jacobian', 'jacobian.mat'));

% 3. General equilibrium, for each kind of household.
pay = sum(H.rational_ss_D, 2)' * y;
dlogZ = 0.01 * 0.8 .^ (0:T - 1)';
dK = 100 * [capital(H.J_A_r, H.J_A_w, H.ss_A, r, pay, dlogZ), ...
            capital(H.rational_A_r, H.rational_A_w, H.rational_ss_A, r, pay, dlogZ)];
fprintf('Capital after a 1%% rise in TFP, %%\nQuarter  Learners  Rational\n');
shown = 1:4:min(T, 21);
fprintf('%7d  %8.3f  %8.3f\n', [shown - 1; dK(shown, :)']);
end

function dlogK = capital(A_r, A_w, K, r, pay, dlogZ)
% The path of log capital that clears the asset market, A(t) = K(t), to first order.
%
% Output is Y(t) = Z(t) K(t-1)^alpha, and labour gets the share 1 - alpha of it, which is PAY in the
% steady state. Depreciation is set so that firms demand the households' assets K at the rate r.
alpha = 0.11;
T = numel(dlogZ);
lag = diag(ones(T - 1, 1), -1);
rental = alpha * pay / (1 - alpha) / K;  % r + depreciation = alpha Y / K

% dr = rental (dlogZ + (alpha - 1) dlogK(t-1)). rlnumba's w is 1 in the steady state, so dw is the
% change in the log wage: dw = dlogZ + alpha dlogK(t-1).
A_Z = rental * A_r + A_w;
A_K = (rental * (alpha - 1) * A_r + alpha * A_w) * lag;
dlogK = (K * eye(T) - A_K) \ (A_Z * dlogZ);
end

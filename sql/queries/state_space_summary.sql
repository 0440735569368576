-- How the state-space fits ended, and their median parameters.
SELECT
    proxy,
    status,
    count(*) AS n_companies,
    median(rho) AS median_rho,
    median(rho_xi) AS median_rho_xi,
    median(kappa) AS median_kappa,
    median(theta) AS median_theta,
    median(xi) AS median_xi,
    median(noise) AS median_noise
FROM leverage
GROUP BY proxy, status
ORDER BY proxy, n_companies DESC, status;

-- One company's estimates from every proxy and both estimators.
-- $symbol
SELECT proxy, status, rho, rho_low, rho_high, weak_form_status, rho_corr, model
FROM estimates
WHERE symbol = $symbol
ORDER BY proxy;

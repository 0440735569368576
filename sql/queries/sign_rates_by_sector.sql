-- The share of each sector's companies with negative weak-form leverage.
-- $proxy = rv
SELECT
    sector,
    count(*) AS n_companies,
    count(rho_corr) AS n_valid,
    median(rho_corr) AS median_rho,
    count(*) FILTER (rho_corr < 0) / count(*) AS negative_rate
FROM estimates
WHERE proxy = $proxy AND weak_form_status <> 'too_short'
GROUP BY sector
ORDER BY negative_rate DESC, median_rho, sector;

-- The share of each sector's companies with negative weak-form leverage.
-- $proxy = rv
SELECT sector, n_companies, n_valid, median_rho, negative_rate
FROM (
    SELECT sector, unnest(sign_rate(weak_form_status, rho_corr))
    FROM estimates
    WHERE proxy = $proxy
    GROUP BY sector
)
WHERE n_companies > 0
ORDER BY negative_rate DESC, median_rho, sector;

-- The size of state-space leverage in each sector: its companies' own estimates, and the pooled one.
-- $proxy = rv
WITH own AS (
    SELECT
        sector,
        count(rho) AS n_fitted,
        median(rho) AS median_rho,
        min(rho) AS least_rho,
        max(rho) AS greatest_rho,
        count(*) FILTER (rho_high < 0) AS n_below_zero
    FROM estimates
    WHERE proxy = $proxy
    GROUP BY sector
)
SELECT own.*, rho AS pooled_rho, rho_low AS pooled_low, rho_high AS pooled_high, dispersion
FROM own
-- Companies without a sector match no row: in pooled_leverage, a NULL sector is the whole universe.
LEFT JOIN pooled_leverage AS pooled ON pooled.sector = own.sector AND pooled.proxy = $proxy
ORDER BY median_rho, own.sector;

-- The sign rate of a group of weak-form fits, with the counts behind it.
-- A company with too few days is skipped. An undefined correlation counts, and is not negative.
CREATE MACRO sign_rate(status, rho) AS {
    n_companies: count(*) FILTER (status <> 'too_short'),
    n_skipped: count(*) FILTER (status = 'too_short'),
    n_valid: count(rho),
    n_negative: count(*) FILTER (rho < 0),
    median_rho: median(rho),
    negative_rate: count(*) FILTER (rho < 0) / nullif(count(*) FILTER (status <> 'too_short'), 0)
};

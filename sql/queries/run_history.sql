-- The latest runs: when, how long, and how much they read.
-- $top = 10
SELECT
    run_id,
    date_trunc('second', started_at) AS started_at,
    round(epoch(finished_at - started_at), 1) AS seconds,
    files_read,
    files_unchanged,
    files_set_aside,
    n_days
FROM runs
ORDER BY run_id DESC
LIMIT $top::INTEGER;

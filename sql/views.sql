-- The state-space fits of each proxy, in one row.
CREATE VIEW leverage_summary AS
SELECT
    proxy,
    count(rho) AS n_fitted,
    count(rho_low) AS n_with_interval,
    median(rho) AS median_rho,
    median(rho_high - rho_low) AS median_width,
    count(*) FILTER (rho_high < 0) AS n_below_zero,
    count(*) FILTER (rho_low > 0) AS n_above_zero
FROM leverage
GROUP BY proxy
ORDER BY proxy;

-- Both estimators side by side, with each company's name and sector.
CREATE VIEW estimates AS
SELECT
    symbol, name, sector, proxy,
    leverage.status, rho, rho_low, rho_high, leverage.rho_xi,
    fits.status AS weak_form_status, rho_corr,
    model
FROM fits
FULL JOIN leverage USING (symbol, proxy)
JOIN companies USING (symbol);

-- Every stretch of a symbol's days that a run has removed, with its file and its cause.
CREATE VIEW removals AS
SELECT run_id, unnest(removal)
FROM (
    SELECT run_id, unnest(from_json(removals, '[{
        "symbol": "VARCHAR", "first_date": "DATE", "last_date": "DATE", "n_days": "BIGINT",
        "file": "VARCHAR", "cause": "VARCHAR"
    }]')) AS removal
    FROM runs
);

-- The table `quality` for people, most harmful first. A row sums up the findings of one kind for a
-- symbol, or for a date that many symbols share, and shows the worst of them.
CREATE VIEW findings AS
WITH harm AS (
    SELECT [
        -- Data is left out, or misread, until the user acts.
        'missing_archive', 'no_valid_day',
        'file_set_aside', 'repeated_stamps', 'longer_than_a_day', 'across_midnight', 'a_day_early',
        'wrong_bar_label', 'wrong_clock', 'invalid_prices', 'no_retained_day',
        'symbol_without_data', 'stale_settings', 'incomplete_day', 'rewritten_days',
        -- A company's estimates are biased.
        'negative_prices', 'closes_only', 'coarse_tick', 'copied_opens', 'doubtful_split',
        'wrong_bar_length', 'volume_outside_hours', 'running_volume', 'exclusion_without_data',
        'beyond_calendar', 'similar_symbols',
        -- A price that may be wrong is in the panel.
        'kept_price', 'doubtful_price', 'copied_day', 'shifted_day',
        -- A price was mended, or a return is not used.
        'suspected_split', 'level_change', 'sources_disagree', 'bad_day', 'bad_price',
        'stray_high', 'stray_low', 'seam',
        -- Days or bars are lacking.
        'stopped_symbol',
        'hole', 'no_valid_bars', 'unreadable_row', 'invalid_bar', 'conflicting_duplicate',
        'missing_session', 'short_day', 'outside_hours', 'cut_short', 'sparse_day', 'missing_open',
        -- No trading is lost, or the user has asked for it.
        'split_without_data', 'second_table', 'unlisted_session', 'repeated_day', 'suspended_day',
        'excluded_day', 'file_gone', 'file_passed_over', 'longer_bars', 'stale_bars',
        'exact_duplicate', 'empty_row'
    ] AS kinds
),
-- Many symbols are at least five, and a quarter of the companies that the panel then has.
crowded AS (
    SELECT kind, date
    FROM (
        SELECT kind, date, count(DISTINCT symbol) AS n_symbols
        FROM quality
        WHERE date IS NOT NULL
        GROUP BY kind, date
        HAVING n_symbols >= 5
    )
    WHERE 4 * n_symbols >= (
        SELECT count(*) FROM companies WHERE date BETWEEN first_date AND last_date
    )
),
-- What happens to every symbol on every day is told more briefly by symbol.
told_by_date AS (
    SELECT kind
    FROM quality JOIN crowded USING (kind, date)
    GROUP BY kind
    HAVING count(DISTINCT date) < count(DISTINCT symbol)
),
grouped AS (
    SELECT
        kind,
        count(DISTINCT symbol) AS n_symbols,
        count(*) AS n_findings,
        sum("count")::BIGINT AS total,
        min(quality.date) AS first_date,
        max(quality.date) AS last_date,
        -- The largest size, or else the largest count, or else the latest.
        max({
            'rank': coalesce(size, -1), 'count': "count",
            'day': coalesce(quality.date, DATE '0001-01-01'),
            'symbol': symbol, 'file': file, 'detail': detail, 'date': quality.date, 'size': size
        }) AS worst
    FROM quality
    LEFT JOIN (SELECT kind, date, date AS shared_date FROM crowded JOIN told_by_date USING (kind))
        USING (kind, date)
    GROUP BY
        kind,
        shared_date,
        CASE WHEN shared_date IS NULL THEN symbol END,
        -- Each file that is not read has a cause of its own.
        CASE WHEN kind IN ('file_set_aside', 'file_passed_over') THEN file END
)
SELECT
    kind,
    CASE WHEN n_symbols = 1 THEN worst.symbol END AS symbol,
    worst.date, n_symbols, n_findings, total AS "count", worst.size, worst.detail,
    first_date, last_date, worst.symbol AS worst_symbol, worst.file
FROM grouped, harm
ORDER BY
    list_position(kinds, kind), kind, worst.size DESC NULLS LAST, n_findings DESC, total DESC,
    worst.symbol, worst.date, worst.file;

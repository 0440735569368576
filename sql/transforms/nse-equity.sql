-- The shares in a bhavcopy of India's NSE, old or UDiFF, without the bonds under the same symbols.
-- A share moves between these series as its settlement rules change, and is in one at a time.
FROM raw
WHERE trim(COLUMNS('(?i)^(series|sctysrs)$')) IN ('EQ', 'BE', 'BZ')

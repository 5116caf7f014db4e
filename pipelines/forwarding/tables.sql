-- What --database makes. Each of the first four tables has its dataset's columns and id.
-- `seq` counts up as rows are added, and so orders those of equal time.

CREATE TABLE IF NOT EXISTS places (
    time timestamptz NOT NULL, tag text NOT NULL, kind text NOT NULL, location text, previous text, rack text NOT NULL,
    confidence real, name text, door text, id text PRIMARY KEY, seq bigint GENERATED ALWAYS AS IDENTITY
);
CREATE TABLE IF NOT EXISTS presence (
    time timestamptz NOT NULL, tag text NOT NULL, state text NOT NULL, last_heard timestamptz NOT NULL,
    id text PRIMARY KEY, seq bigint GENERATED ALWAYS AS IDENTITY
);
CREATE TABLE IF NOT EXISTS alerts (
    time timestamptz NOT NULL, alert text NOT NULL, tag text NOT NULL, name text, state text NOT NULL, location text,
    message text NOT NULL, id text PRIMARY KEY, seq bigint GENERATED ALWAYS AS IDENTITY
);
CREATE TABLE IF NOT EXISTS alarms (
    time timestamptz NOT NULL, rack text NOT NULL, kind text NOT NULL, subject text, state text NOT NULL,
    id text PRIMARY KEY, seq bigint GENERATED ALWAYS AS IDENTITY
);
CREATE TABLE IF NOT EXISTS assets (
    name text PRIMARY KEY, tags text[] NOT NULL, kind text, home text, details jsonb NOT NULL
);
-- The last row that each table has taken from each run's history.
CREATE TABLE IF NOT EXISTS rackloc_cursors (
    history text, dataset text, position bigint NOT NULL, id text NOT NULL, PRIMARY KEY (history, dataset)
);
CREATE INDEX IF NOT EXISTS places_by_tag ON places (tag, time, seq);
CREATE INDEX IF NOT EXISTS places_by_passage ON places (tag, time, seq) WHERE door IS NOT NULL OR kind <> 'moved';
CREATE INDEX IF NOT EXISTS places_by_time ON places (time);
CREATE INDEX IF NOT EXISTS presence_by_tag ON presence (tag, time, seq);

CREATE OR REPLACE VIEW open_alerts AS
SELECT time, alert, tag, name, location, message, id
FROM (SELECT DISTINCT ON (alert, tag) * FROM alerts ORDER BY alert, tag, time DESC, seq DESC) AS latest
WHERE state = 'raised';

CREATE OR REPLACE VIEW open_alarms AS
SELECT time, rack, kind, subject, id
FROM (  -- two tags with one id are one matter, whichever rack reports them
    SELECT DISTINCT ON (kind, subject, scope) *
    FROM (SELECT *, CASE WHEN kind <> 'duplicate_tag' THEN rack END AS scope FROM alarms) AS scoped
    ORDER BY kind, subject, scope, time DESC, seq DESC
) AS latest
WHERE state = 'raised';

-- Each tag's last place, with the name of its asset. A tag that is no longer listed keeps the name in its rows.
CREATE OR REPLACE VIEW last_places AS
WITH RECURSIVE of_tags AS (  -- steps down the index from tag to tag, in place of reading every row
    (SELECT * FROM places ORDER BY tag DESC, time DESC, seq DESC LIMIT 1)
    UNION ALL
    SELECT next.* FROM of_tags, LATERAL (
        SELECT * FROM places WHERE tag < of_tags.tag ORDER BY tag DESC, time DESC, seq DESC LIMIT 1
    ) AS next
)
SELECT coalesce(listed.name, of_tags.name) AS asset, of_tags.*
FROM of_tags LEFT JOIN (SELECT name, unnest(tags) AS tag FROM assets) AS listed USING (tag);

CREATE OR REPLACE VIEW whereabouts AS
WITH latest AS (
    SELECT DISTINCT ON (asset IS NULL, coalesce(asset, tag)) * FROM last_places
    ORDER BY asset IS NULL, coalesce(asset, tag), time DESC, seq DESC
)
SELECT
    coalesce(assets.tags[1], latest.tag) AS tag,
    coalesce(assets.name, latest.asset) AS name,
    assets.kind,
    assets.home,
    CASE WHEN latest.id IS NULL THEN 'never_seen' WHEN latest.kind = 'departed' THEN 'departed' ELSE 'present' END
        AS status,
    CASE latest.kind WHEN 'departed' THEN (
        SELECT coalesce(location, previous) FROM places
        WHERE tag = latest.tag AND coalesce(location, previous) IS NOT NULL ORDER BY time DESC, seq DESC LIMIT 1
    ) ELSE latest.location END AS location,
    latest.rack,
    latest.confidence,
    latest.time AS since,
    (
        SELECT door FROM places
        WHERE tag = latest.tag AND (door IS NOT NULL OR kind <> 'moved') ORDER BY time DESC, seq DESC LIMIT 1
    ) AS door,
    coalesce(latest.kind <> 'departed' AND (
        heard.state = 'stale' OR silence.time >= greatest(latest.time, heard.last_heard)
    ), false) AS stale,
    CASE WHEN heard.state = 'stale' OR latest.kind = 'departed' THEN heard.last_heard END AS last_heard
FROM latest
LEFT JOIN LATERAL (
    SELECT * FROM presence WHERE tag = latest.tag AND time >= latest.time ORDER BY time DESC, seq DESC LIMIT 1
) AS heard ON true
LEFT JOIN (SELECT rack, max(time) AS time FROM open_alarms WHERE kind = 'silent_rack' GROUP BY rack) AS silence
    ON silence.rack = latest.rack
FULL JOIN assets ON assets.name = latest.asset;

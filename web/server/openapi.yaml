# The server takes its routes, and the parameters that each accepts, from this file.
openapi: 3.1.0
info:
  title: rackloc
  version: "1"
  description: >-
    Where tags are, and where they were. Read-only. Times are given as ISO 8601 in UTC, and taken in any form that a log
    may have; one with no zone is the site's. A list is an array of at most `limit`
    items: `X-Total-Count` has the length of the whole, and `Link` leads to the next page.
security: [{}, {bearer: []}, {basic: []}]

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: "Any name, with the token as the password."}
  parameters:
    tag: &tag {name: tag, in: path, required: true, schema: {type: string}, description: "An asset's name, or a tag in any spelling that the input accepts. Percent-encode a slash."}
    only: &only {name: tag, in: query, schema: {type: string}, description: "Only this asset, by its name or a tag."}
    format: &format {name: format, in: query, schema: {enum: [json, csv], default: json}, description: "CSV is for a spreadsheet, and has all the rows in one page."}
    limit: &limit {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    offset: &offset {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
    after: &after {name: after, in: query, schema: {type: string}, description: The page begins after this tag.}
    at: &at {name: at, in: query, schema: {type: string, format: date-time}, description: "As it was then. A time before the kept history is refused."}
    since: &since {name: since, in: query, schema: {type: string, format: date-time}, description: From this time on.}
    until: &until {name: until, in: query, schema: {type: string, format: date-time}, description: Up to and including this time.}
    order: &order {name: order, in: query, schema: {enum: [oldest, newest], default: oldest}, description: Which come first.}
  responses:
    Refusal: &refusal
      description: A bad parameter or a time before the kept history (400), no token (401), a foreign Host header (403), an unknown name (404), or it cannot be answered just now (503).
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}
    Tags: &tags
      description: Assets, sorted by tag.
      headers: &paging
        X-Total-Count: {schema: {type: integer}, description: The items in all pages.}
        Link: {schema: {type: string}, description: "The next page, if there is one."}
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Tag"}}}}
    Places: &places
      description: Changes of place.
      headers: *paging
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Place"}}}}
    Alerts: &alerts
      description: Alerts, by time.
      headers: *paging
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Alert"}}}}
  schemas:
    Tag:
      type: object
      description: As `rackloc where --json` gives it. With `--why` it also has `why`, a list of [Reason](#reason).
      required: [tag, status, location, rack, since, confidence, last_heard, stale, x, y, radius, floor, door, name, kind, home, tags, details]
      properties:
        tag: {type: string, description: "Of an asset's several tags, the first in the register."}
        status: {enum: [present, departed, never_seen, reference]}
        location: {type: [string, "null"], description: "Null for unknown. For a departed tag, the last one known."}
        rack: {type: [string, "null"], description: The rack that hears it best. Null if it was never seen.}
        since: {type: [string, "null"], description: "When the location settled, or the tag departed."}
        confidence: {type: [number, "null"], description: The chance that the location is right.}
        last_heard: {type: [string, "null"]}
        stale: {type: boolean, description: "No working reader hears it or has missed it, so it may have moved or left unseen."}
        x: {type: [number, "null"]}
        y: {type: [number, "null"]}
        radius: {type: [number, "null"], description: The true position is within this distance 9 times in 10.}
        floor: {type: [string, "null"]}
        door: &door {type: [string, "null"], description: "The door by which it left, or the last that it passed since it arrived."}
        name: &name {type: [string, "null"], description: The asset's name in the register.}
        kind: &kind {type: [string, "null"], description: Its kind in the register.}
        home: &home {type: [string, "null"], description: The location where it belongs.}
        tags: &all_tags {type: array, items: {type: string}, description: All of its tags.}
        details: &details {type: object, description: The register's further columns.}
    Missing:
      type: object
      description: As `rackloc missing --json` gives it.
      required: [name, status, location, last_heard, since, door, home, kind, tag, tags, details]
      properties:
        name: *name
        status: {enum: [departed, never_seen, stale, away], description: "The first that applies. Away is present, but not known to be at home."}
        location: {type: [string, "null"], description: "Null for unknown. For a departed asset, the last one known."}
        last_heard: {type: [string, "null"]}
        since: {type: [string, "null"], description: "When the location settled, or the asset departed."}
        door: *door
        home: *home
        kind: *kind
        tag: {type: string}
        tags: *all_tags
        details: *details
    Stay:
      type: object
      description: As `rackloc stays --json` gives it. A stay has `location`, `start` and `end`; the other fields belong to the summaries.
      required: [tag, name, seconds]
      properties:
        tag: {type: string}
        name: *name
        location: {type: [string, "null"], description: Null for unknown. Also in `locations`.}
        start: {type: string}
        end: {type: string}
        seconds: {type: number, description: "Of the stay, or of all stays in the location. In `use`, of the span since the asset was first seen."}
        stays: {type: integer, description: "In `locations`: how many."}
        kind: *kind
        home: *home
        seconds_away: {type: [number, "null"], description: "In `use`: the time not at home, departed or unknown too. Null with no home."}
        trips: {type: [integer, "null"], description: "In `use`: how often it was away."}
        share: {type: [number, "null"], description: "The part of the span since the asset was first seen: in the location, or away."}
    Alert:
      type: object
      required: [time, alert, tag, name, state, location, message, id]
      properties:
        time: {type: string}
        alert: {type: string, description: Its name in the site file.}
        tag: {type: string}
        name: *name
        state: {enum: [raised, cleared]}
        location: {type: [string, "null"], description: Where the asset was then.}
        message: {type: string}
        id: &id {type: string, description: That of its message.}
    Reason:
      type: object
      description: One antenna's part in an asset's answer.
      required: [rack, antenna, heard, silent, winner, runner_up, gain, evidence, decided]
      properties:
        rack: {type: string}
        antenna: {type: string}
        heard: {type: [number, "null"], description: The mean dBm of the tag's recent reads. Null if it has not heard the tag lately.}
        silent: {type: boolean, description: "The antenna or its rack has gone silent, so `heard` is old and `evidence` is 0."}
        winner: {$ref: "#/components/schemas/Expectation", description: "Of the asset's location or, if that is unknown, of the likeliest one."}
        runner_up: {anyOf: [{$ref: "#/components/schemas/Expectation"}, {type: "null"}], description: Of the next likeliest location. Null if there is no other.}
        gain: {type: integer, description: The dB by which the tag seems louder than the reference tags. The same in every row.}
        evidence: {type: number, description: "The log likelihood ratio of one such read or silence: positive for the winner, negative for the runner-up."}
        decided: {type: boolean, description: "True in the row with the most evidence, if that is 0.1 or more."}
    Expectation:
      type: object
      description: What a location's rule expects an antenna to hear. The levels include the tag's `gain`.
      required: [location, dbm, low, high, heard_share]
      properties:
        location: {type: string}
        dbm: {type: [number, "null"], description: "The rule's centre. Null, as are `low` and `high`, if the antenna has not heard that location's reference tags."}
        low: {type: [number, "null"], description: The weakest dBm that fits the rule.}
        high: {type: [number, "null"], description: The strongest.}
        heard_share: {type: number, description: "The share of its chances in which the antenna hears a tag there, from 0 to 1."}
    Place:
      type: object
      required: [time, tag, kind, location, previous, rack, confidence, name, door, id]
      properties:
        time: {type: string}
        tag: {type: string}
        kind: {enum: [arrived, moved, departed]}
        location: {type: [string, "null"]}
        previous: {type: [string, "null"]}
        rack: {type: string}
        confidence: {type: [number, "null"]}
        name: *name
        door: {type: [string, "null"], description: The door by which it left or came.}
        id: *id
    Track:
      type: object
      required: [time, tag, x, y, radius, floor]
      properties:
        time: {type: string}
        tag: {type: string}
        x: {type: number}
        y: {type: number}
        radius: {type: number}
        floor: {type: [string, "null"]}
        name: *name
        id: *id
    Location:
      type: object
      required: [location, assets, racks]
      properties:
        location: {type: [string, "null"], description: Null stands for every unknown place.}
        assets: {type: integer}
        racks: {type: array, items: {type: string}, description: Those that have learned it.}
    Alarm:
      type: object
      required: [kind, subject, since]
      properties:
        rack: {type: string}
        kind: {type: string}
        subject: {type: string, description: "The rack, reader, antenna or tag."}
        since: {type: string}
    Rack:
      type: object
      required: [rack, locations, time, accuracy, rules, reference_tags, alarms, antennas]
      properties:
        rack: {type: string}
        locations: {type: array, items: {type: string}}
        time: {type: [string, "null"], description: Of its latest record.}
        accuracy: {type: [number, "null"], description: The share of recent reference observations located rightly.}
        rules: {type: integer}
        reference_tags: {type: integer}
        alarms: {type: array, items: {$ref: "#/components/schemas/Alarm"}}
        antennas: {type: object, description: "For each: silent, last_heard, reference_share and reference_dbm."}
    Health:
      type: object
      required: [state, problem, live, first, latest, written, now, assets, racks, alarms, alerts, track_step, warnings]
      properties:
        state:
          enum: [current, finished, waiting, behind, stale, unreadable]
          description: >-
            A replay is finished. A live job is waiting before its first record, stale when it has stopped writing,
            and behind when it writes old records. While the folder is unreadable, the last answers are served.
        problem: {type: [string, "null"], description: Why it is unreadable.}
        live: {type: boolean}
        first: {type: [string, "null"], description: Where the history begins.}
        latest: {type: [string, "null"], description: The time of the latest record.}
        written: {type: [string, "null"], description: When the live job last wrote.}
        now: {type: string, description: The server's clock.}
        assets: {type: integer}
        racks: {type: integer}
        alarms: {type: integer}
        alerts: {type: integer, description: Those that are open.}
        track_step: {type: [number, "null"], description: "If positions were thinned, the seconds between an asset's oldest."}
        warnings: {type: array, items: {type: string}, description: "Sentences on snapshots that are older than the history."}
    Site:
      type: object
      required: [name, simulated, time_zone, registered, plans, references]
      properties:
        name: {type: string}
        simulated: {type: boolean}
        time_zone: {type: [string, "null"]}
        registered: {type: integer, description: The assets in the register. 0 if there is none.}
        plans: {type: array, items: {type: object}, description: "As in the site file, with an address as the picture."}
        references: {type: array, items: {type: object}, description: "Those with coordinates: tag, location, x, y, floor."}

paths:
  /api/tags:
    get:
      operationId: tags
      summary: The assets that are present.
      parameters:
        - {name: location, in: query, schema: {type: string}, description: Only those there. Empty for an unknown place.}
        - {name: rack, in: query, schema: {type: string}, description: Only those that this rack hears best.}
        - {name: q, in: query, schema: {type: string}, description: "Part of a name or a tag in either case, or a whole tag in any spelling."}
        - *at
        - *limit
        - *after
      responses: {"200": *tags, default: *refusal}
  /api/tags/{tag}:
    get:
      operationId: tag
      summary: One asset or reference tag, or where it was before it departed.
      parameters: [*tag, *at]
      responses:
        "200": {description: The tag., content: {application/json: {schema: {$ref: "#/components/schemas/Tag"}}}}
        default: *refusal
  /api/tags/{tag}/why:
    get:
      operationId: why
      summary: The reasons for an asset's location, antenna by antenna.
      description: >-
        A row for each antenna of the racks that hear the asset, all in one page. It is empty for a reference tag, a
        departed asset, and one of which the snapshots hold no recent reads. Each request reads the latest snapshots,
        so for a live job it may lag behind `/api/tags/{tag}`. While one is missing or damaged, the status is 503.
      parameters: [*tag]
      responses:
        "200":
          description: Reasons, sorted by rack and antenna.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Reason"}}}}
        default: *refusal
  /api/tags/{tag}/history:
    get:
      operationId: history
      summary: An asset's changes of place, under any of its tags.
      parameters: [*tag, *since, *until, *order, *limit, *offset]
      responses: {"200": *places, default: *refusal}
  /api/tags/{tag}/track:
    get:
      operationId: track
      summary: An asset's positions.
      parameters: [*tag, *since, *until, *order, *limit, *offset]
      responses:
        "200":
          description: Positions.
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Track"}}}}
        default: *refusal
  /api/locations:
    get:
      operationId: locations
      summary: Every location, and how many assets it holds.
      parameters: [*at, *limit, *offset]
      responses:
        "200":
          description: Locations, sorted by name.
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Location"}}}}
        default: *refusal
  /api/locations/{location}:
    get:
      operationId: contents
      summary: What is in a location.
      parameters: [{name: location, in: path, required: true, schema: {type: string}}, *at, *limit, *after]
      responses: {"200": *tags, default: *refusal}
  /api/places:
    get:
      operationId: places
      summary: Every tag's changes of place, by time.
      parameters: [*since, *until, *order, *limit, *offset]
      responses: {"200": *places, default: *refusal}
  /api/missing:
    get:
      operationId: missing
      summary: The roll call.
      description: >-
        The registered assets that are departed, never seen, stale or away from home. With no register, the tags that
        are departed or stale.
      parameters: [*at, *format, *limit, *offset]
      responses:
        "200":
          description: "Assets, by status and name."
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Missing"}}}, text/csv: {}}
        default: *refusal
  /api/stays:
    get:
      operationId: stays
      summary: Where assets stayed, and for how long.
      description: Stays are cut to the span, which ends at the latest record at the latest.
      parameters:
        - *only
        - *since
        - *until
        - {name: summary, in: query, schema: {enum: [locations, use]}, description: "Add them up: each asset's time in each location, or its time away from home."}
        - *format
        - *limit
        - *offset
      responses:
        "200":
          description: Stays, by name and time.
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Stay"}}}, text/csv: {}}
        default: *refusal
  /api/alerts:
    get:
      operationId: alerts
      summary: The open alerts, each as the row that raised it.
      parameters: [*at, *only, *limit, *offset]
      responses: {"200": *alerts, default: *refusal}
  /api/alerts/history:
    get:
      operationId: alert_history
      summary: Each raising and clearing of an alert.
      parameters: [*only, *since, *until, *order, *limit, *offset]
      responses: {"200": *alerts, default: *refusal}
  /api/health:
    get:
      operationId: health
      summary: How current the answers are.
      responses:
        "200": {description: The state., content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}}
        default: *refusal
  /api/racks:
    get:
      operationId: racks
      summary: Each rack's health.
      parameters: [*limit, *offset]
      responses:
        "200":
          description: Racks, sorted by name.
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Rack"}}}}
        default: *refusal
  /api/alarms:
    get:
      operationId: alarms
      summary: The open alarms.
      parameters: [*at, *limit, *offset]
      responses:
        "200":
          description: Alarms.
          headers: *paging
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Alarm"}}}}
        default: *refusal
  /api/alarms/history:
    get:
      operationId: alarm_history
      summary: Each raising and clearing of an alarm.
      parameters: [*since, *until, *order, *limit, *offset]
      responses:
        "200":
          description: "Rows of the health dataset, by time."
          headers: *paging
          content: {application/json: {schema: {type: array, items: {type: object, required: [time, rack, kind, subject, state, id]}}}}
        default: *refusal
  /api/site:
    get:
      operationId: site
      summary: The plans, the reference tags' coordinates and the time zone.
      responses:
        "200": {description: The site., content: {application/json: {schema: {$ref: "#/components/schemas/Site"}}}}
        default: *refusal
  /api/plans/{number}:
    get:
      operationId: plan
      summary: A plan's picture.
      parameters: [{name: number, in: path, required: true, schema: {type: integer, minimum: 0}}]
      responses:
        "200": {description: The picture., content: {image/*: {}}}
        default: *refusal
  /api/stream:
    get:
      operationId: stream
      summary: Changes as they happen, as server-sent events.
      description: >-
        `status` (a Health) comes first, and then every 2 s. `tags` is an array of each Tag whose answer has changed,
        `places` of new Place rows, `presence` of new rows of that dataset, `alerts` of new Alert rows, and `health` of
        alarms raised or cleared. `reset` (a Health) says that the folder
        holds another run. Missed events are not sent again: after connecting and after `reset`, ask for /api/tags.
      responses:
        "200": {description: Events., content: {text/event-stream: {schema: {type: string}}}}
        default: *refusal
  /health:
    get:
      operationId: check
      summary: For monitors. It needs no token.
      security: []
      responses:
        "200": {description: "The state is current, finished or waiting.", content: {text/plain: {}}}
        "503": {description: "Any other state, which the body names.", content: {text/plain: {}}}
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics.
      responses:
        "200": {description: In the text format., content: {text/plain: {}}}
        default: *refusal

# The server takes its routes, and the parameters that each accepts, from this file.
openapi: 3.1.0
info:
  title: rackloc
  version: "1"
  description: >-
    Where tags are, and where they were. Read-only. Times are ISO 8601 in UTC. A list is an array of at most `limit`
    items: `X-Total-Count` has the length of the whole, and `Link` leads to the next page.
security: [{}, {bearer: []}, {basic: []}]

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: "Any name, with the token as the password."}
  parameters:
    tag: &tag {name: tag, in: path, required: true, schema: {type: string}, description: "In any spelling that the input accepts. Percent-encode a slash."}
    limit: &limit {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    offset: &offset {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
    after: &after {name: after, in: query, schema: {type: string}, description: The page begins after this tag.}
    at: &at {name: at, in: query, schema: {type: string, format: date-time}, description: "As it was then, as far as the history goes."}
    since: &since {name: since, in: query, schema: {type: string, format: date-time}, description: From this time on.}
    until: &until {name: until, in: query, schema: {type: string, format: date-time}, description: Up to and including this time.}
    order: &order {name: order, in: query, schema: {enum: [oldest, newest], default: oldest}, description: Which come first.}
  responses:
    Refusal: &refusal
      description: A bad parameter (400), no token (401), a foreign Host header (403), an unknown name (404), or it cannot be answered just now (503).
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
  schemas:
    Tag:
      type: object
      description: As `rackloc where --json` gives it. With `--why` it also has `why`, a list of [Reason](#reason).
      required: [tag, status, location, rack, since, confidence, last_heard, stale, x, y, radius, floor]
      properties:
        tag: {type: string}
        status: {enum: [present, departed, reference]}
        location: {type: [string, "null"], description: "Null for unknown. For a departed tag, the last one known."}
        rack: {type: string, description: The rack that hears it best.}
        since: {type: [string, "null"], description: "When the location settled, or the tag departed."}
        confidence: {type: [number, "null"], description: The chance that the location is right.}
        last_heard: {type: [string, "null"]}
        stale: {type: boolean, description: "Its rack has gone silent, so it may have moved or left unseen."}
        x: {type: [number, "null"]}
        y: {type: [number, "null"]}
        radius: {type: [number, "null"], description: The true position is within this distance 9 times in 10.}
        floor: {type: [string, "null"]}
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
      required: [time, tag, kind, location, previous, rack, confidence]
      properties:
        time: {type: string}
        tag: {type: string}
        kind: {enum: [arrived, moved, departed]}
        location: {type: [string, "null"]}
        previous: {type: [string, "null"]}
        rack: {type: string}
        confidence: {type: [number, "null"]}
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
        subject: {type: string, description: "The rack, antenna or reference tag."}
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
      required: [state, problem, live, first, latest, written, now, assets, racks, alarms, track_step]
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
        track_step: {type: [number, "null"], description: "If tracks were thinned to fit in memory, the seconds between their rows."}
    Site:
      type: object
      required: [name, simulated, time_zone, plans, references]
      properties:
        name: {type: string}
        simulated: {type: boolean}
        time_zone: {type: [string, "null"]}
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
        - {name: q, in: query, schema: {type: string}, description: "Part of a tag in either case, or a whole one in any spelling."}
        - *at
        - *limit
        - *after
      responses: {"200": *tags, default: *refusal}
  /api/tags/{tag}:
    get:
      operationId: tag
      summary: One asset or reference tag, or where it was before it departed.
      parameters: [*tag]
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
      summary: A tag's changes of place.
      parameters: [*tag, *since, *until, *order, *limit, *offset]
      responses: {"200": *places, default: *refusal}
  /api/tags/{tag}/track:
    get:
      operationId: track
      summary: A tag's positions.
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
        `places` of new Place rows, and `health` of alarms raised or cleared. `reset` (a Health) says that the folder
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

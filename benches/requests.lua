-- For wrk, with one thread: POSTs each JSON line of a file in turn, and adds any other line to the
-- path of a GET. Without lines it GETs the path.
-- It ends with one line of figures.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long *seconds_and_nanos);")
local MONOTONIC = 1
local requests, at, time, asked, worker = {}, 0, ffi.new("long[2]"), nil, nil

-- The microseconds from each request to the next, which for one client is its latency.
-- wrk's own percentiles also count the requests that a stall kept it from sending.
gaps = {}

function setup(thread)
  worker = thread
end

function init(args)
  for body in io.lines(args[1]) do
    local is_json = body:sub(1, 1) == "{"
    requests[#requests + 1] = is_json and wrk.format("POST", nil, nil, body)
      or wrk.format("GET", wrk.path .. body)
  end
  requests[1] = requests[1] or wrk.format("GET")
  -- Else every round would ask the same.
  ffi.C.clock_gettime(MONOTONIC, time)
  at = tonumber(time[1]) % #requests
end

function request()
  ffi.C.clock_gettime(MONOTONIC, time)
  local now = tonumber(time[0]) * 1e6 + tonumber(time[1]) / 1e3
  gaps[#gaps + 1] = asked and now - asked
  asked, at = now, at % #requests + 1
  return requests[at]
end

function done(summary, latency)
  local errors, sorted = summary.errors, worker:get("gaps")
  local failed = errors.status + errors.connect + errors.read + errors.write + errors.timeout
  local function percentile(share)
    return sorted[math.ceil(#sorted * share)]
  end
  table.sort(sorted)
  local rate = summary.requests / summary.duration * 1e6
  print(summary.requests, rate, percentile(0.5), percentile(0.99), latency:percentile(99), failed)
end

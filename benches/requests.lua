-- For wrk, with one thread. Each line of a file is a method, a path and a body, between tabs.
-- It sends them in turn, or with "once" each only once. It ends with one line of figures.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long *seconds_and_nanos);")
local MONOTONIC = 1
local requests, at, time, is_once, worker = {}, 0, ffi.new("long[2]"), false, nil

-- The microseconds from each request to the next, which for one client is its latency.
-- wrk's own percentiles also count the requests that a stall kept it from sending.
gaps, began, asked = {}, nil, nil

function setup(thread)
  worker = thread
end

function init(args)
  for line in io.lines(args[1]) do
    local method, path, body = line:match("(.*)\t(.*)\t(.*)")
    local is_merge = method == "PATCH" and path:find("^/tokens/")
    wrk.headers["Content-Type"] = is_merge and "application/merge-patch+json" or nil
requests[#requests + 1] = wrk.format(method, path, nil, body ~= "" and body or nil)
  end
  is_once = args[2] == "once"
  -- Else every round would ask the same.
  ffi.C.clock_gettime(MONOTONIC, time)
  at = is_once and 0 or tonumber(time[1]) % #requests
end

function request()
  if is_once and at == #requests then
    wrk.thread:stop()
    return wrk.format("GET", "/healthz")
  end
  ffi.C.clock_gettime(MONOTONIC, time)
  local now = tonumber(time[0]) * 1e6 + tonumber(time[1]) / 1e3
  gaps[#gaps + 1] = asked and now - asked
  began, asked, at = began or now, now, at % #requests + 1
  return requests[at]
end

function done(summary, latency)
  local errors, sorted = summary.errors, worker:get("gaps")
  local failed = errors.status + errors.connect + errors.read + errors.write + errors.timeout
  local function percentile(share)
    return sorted[math.ceil(#sorted * share)]
  end
  table.sort(sorted)
  local rate = summary.requests / (worker:get("asked") - worker:get("began")) * 1e6
  print(summary.requests, rate, percentile(0.5), percentile(0.99), latency:percentile(99), failed)
end

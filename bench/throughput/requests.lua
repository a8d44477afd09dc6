-- Arguments: a file of request bodies, one a line, and "changing" if no request may repeat.
-- A changing request has the case of its hex letters chosen at random: the same question in a new spelling.
local bodies, turn = {}, 0
local function respell(hex)
  return (hex:gsub('[a-f]', function(letter) return math.random(2) == 1 and letter:upper() or letter end))
end

wrk.method = 'POST'
wrk.headers['Content-Type'] = 'application/json'

function init(args)
  math.randomseed(os.time())
  for line in io.lines(args[1]) do bodies[#bodies + 1] = line end
  if args[2] == 'changing' then
    request = function()
      turn = turn % #bodies + 1
      return wrk.format(nil, nil, nil, (bodies[turn]:gsub('0x%x+', respell)))
    end
  else
    local same = wrk.format(nil, nil, nil, bodies[1])
    request = function() return same end
  end
end

-- wrk asks for each request anew only if this exists before init runs.
function request() end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('\nRESULT %d %d %d %d %d\n', summary.requests, summary.duration, summary.bytes,
    errors.connect + errors.read + errors.write + errors.status, latency:percentile(99)))
end

-- Comes before every script, after the names of keys.py. Times are the server's, in milliseconds.
local call = redis.call
local clock = call('TIME')
local NOW = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Calls handle(key, first, last) for every key; ARGV[first..last] are its arguments.
-- One damaged recording must not fail the others of its batch.
local function each(handle)
  local results, at = {}, 1
  for i, key in ipairs(KEYS) do
    local last = at + ARGV[at]
    local ok, result = pcall(handle, key, at + 1, last)
    if not ok then result = {err = type(result) == 'table' and result.err or tostring(result)} end
    results[i], at = result or false, last + 1
  end
  return results
end

-- Runs commands, each given as its length, its name, a suffix for the key, and its other arguments.
local function perform(key, at, last)
  local replies = {}
  while at <= last do
    local stop = at + ARGV[at]
    if ARGV[at + 1] == 'NOW' then
      replies[#replies + 1] = NOW
    else
      replies[#replies + 1] = call(ARGV[at + 1], key .. ARGV[at + 2], unpack(ARGV, at + 3, stop))
    end
    at = stop + 1
  end
  return replies
end

local function shard(key) return string.match(key, '^.-}') end
local function id(key) return string.match(key, '[^:]+$') end
local function signal_ms(entry) return tonumber(string.match(entry, '^%d+')) end

local function alarm_changed(key, alarm)
  local stamp = math.max(NOW, call('HGET', key, 'alarmed') + 1)
  call('ZADD', key .. ALARM_CHANGES, stamp, alarm)
  call('HSET', key, 'alarmed', stamp)
end

-- Keeps a service alarm that has ended. alarms.py numbers the one that lasts in the same way.
local function end_episode(key, counter, offset, position, since)
  local alarm = offset - 2 * call('HINCRBY', key, counter, 1)
  call('HSET', key .. ALARMS, alarm, cjson.encode({position, NOW - since}))
  alarm_changed(key, alarm)
end

local function end_silence(key, last, arrived, silent_after)
  if NOW - arrived > tonumber(silent_after) then end_episode(key, 'silences', 1, signal_ms(last), arrived) end
end

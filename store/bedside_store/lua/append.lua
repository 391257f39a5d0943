#!lua
-- Arguments: the position and the clocks expected, the same after, the longest backlog, the new spec (empty
-- if it stays), whether the entries end a silence, then each entry's id, kind and body. With no longest
-- backlog, the entries are no sender's chunks.
-- Answers 1 if stored, 0 if the backlog is too long, or else the state, position, clocks and spec it found.
local now = string.format('%d', NOW)

return each(function(key, first, stop)
  local state, position, clocks, last, cursor, arrived, waiting, silent_after = unpack(
    call('HMGET', key, 'state', 'position', 'clocks', 'last', 'cursor', 'arrived', 'waiting', 'silent_after'))
  if state ~= 'open' or position ~= ARGV[first] or (clocks or '') ~= ARGV[first + 1] then
    return {state, position, clocks, call('HGET', key, 'spec')}
  end
  if first + 7 > stop then return 1 end
  local backlog, sent = ARGV[first + 4], ARGV[first + 4] ~= ''
  if sent and last ~= cursor and signal_ms(last) - signal_ms(cursor) > tonumber(backlog) then return 0 end
  if ARGV[first + 6] == '1' then
    end_silence(key, last, arrived, silent_after)
    arrived = now
  end
  for at = first + 7, stop, 3 do
    last = call('XADD', key .. INBOX, sent and ARGV[at] or signal_ms(last) .. '-*', 'at', now, ARGV[at + 1],
      ARGV[at + 2])
  end
  call('HSET', key, 'position', ARGV[first + 2], 'last', last, 'arrived', arrived, 'waiting', waiting or now)
  if ARGV[first + 3] ~= '' then call('HSET', key, 'clocks', ARGV[first + 3]) end
  if ARGV[first + 5] ~= '' then call('HSET', key, 'spec', ARGV[first + 5]) end
  return 1
end)

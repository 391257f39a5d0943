#!lua
-- Arguments: the position expected, the position after, the longest backlog, then each chunk's id and body.
-- Answers 1 if stored, 0 if the backlog is too long, or else the state and position that it found.
local now = string.format('%d', NOW)

return each(function(key, first, stop)
  local state, position, last, cursor, arrived, waiting, silent_after = unpack(
    call('HMGET', key, 'state', 'position', 'last', 'cursor', 'arrived', 'waiting', 'silent_after'))
  if state ~= 'open' or position ~= ARGV[first] then return {state, position} end
  if first + 3 > stop then return 1 end
  if last ~= cursor and signal_ms(last) - signal_ms(cursor) > tonumber(ARGV[first + 2]) then return 0 end
  end_silence(key, last, arrived, silent_after)
  for at = first + 3, stop, 2 do
    last = call('XADD', key .. INBOX, ARGV[at], 'at', now, 'chunk', ARGV[at + 1])
  end
  if waiting then
    call('HSET', key, 'position', ARGV[first + 1], 'last', last, 'arrived', now)
  else
    call('HSET', key, 'position', ARGV[first + 1], 'last', last, 'arrived', now, 'waiting', now)
  end
  return 1
end)

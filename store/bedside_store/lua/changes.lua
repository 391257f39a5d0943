#!lua flags=no-writes
-- Answers a text that changes with the results, then a bar, then one that changes with the samples.
return each(function(key)
  local state, cursor, alarmed, last = unpack(call('HMGET', key, 'state', 'cursor', 'alarmed', 'last'))
  return state and state .. cursor .. ' ' .. alarmed .. '|' .. last or '|'
end)

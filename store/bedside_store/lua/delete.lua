#!lua flags=allow-oom
return each(function(key)
  if call('EXISTS', key) == 0 then return 0 end
  local blocks = call('STRLEN', key .. BLOCK_TIMES) / 8
  for block = math.floor((call('HGET', key, 'beats_from') or 0) / BLOCK), blocks - 1 do
    call('UNLINK', key .. BEATS .. block)
  end
  for _, part in ipairs(PARTS) do call('UNLINK', key .. part) end
  for _, set in ipairs({ALL, WARD}) do call('ZREM', shard(key) .. set, id(key)) end
  for _, set in ipairs({ACTIVE, TO_CLUSTER}) do call('SREM', shard(key) .. set, id(key)) end
  return 1
end)

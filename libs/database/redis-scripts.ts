// The Lua that makes each write atomic. One kind has these keys, in this order:
//   records    hash    id -> StoredRecord
//   stamps     hash    id -> "VERSION UPDATED_AT OWNER", which is all that Lua needs to read
//   deadlines  zset    id, scored by when it is forgotten
//   owners     hash    owner -> number of ids
//   log        stream  every write, in order: (put | remove | clear | start, id, record)
// Expiry is not logged, since each replica works it out from the records.
export const KEY_NAMES = ['records', 'stamps', 'deadlines', 'owners', 'log'] as const;

/** A replica that falls further behind than this reads all records again. */
export const LOG_LENGTH = 4096;
/** Keeps one script short, as Redis serves nobody else meanwhile. */
const SWEEP_BATCH = 256;

const PRELUDE = `
local records, stamps, deadlines, owners, log = unpack(KEYS)
local function append(action, id, record)
  return redis.call('XADD', log, 'MAXLEN', '~', ${LOG_LENGTH}, '*', action, id, 'record', record)
end
local function forget(id)
  local stamp = redis.call('HGET', stamps, id)
  redis.call('ZREM', deadlines, id)
  if not stamp then return false end
  redis.call('HDEL', records, id)
  redis.call('HDEL', stamps, id)
  local owner = string.match(stamp, '^%d+ %d+ (.*)$')
  if owner ~= '' and redis.call('HINCRBY', owners, owner, -1) <= 0 then redis.call('HDEL', owners, owner) end
  return true
end
local function sweep(now, id)
  local deadline = id and redis.call('ZSCORE', deadlines, id)
  if deadline and tonumber(deadline) <= tonumber(now) then forget(id) end
  for _, due in ipairs(redis.call('ZRANGEBYSCORE', deadlines, '-inf', now, 'LIMIT', 0, ${SWEEP_BATCH})) do
    forget(due)
  end
end`;

export const SCRIPTS = {
  update: `${PRELUDE}
local now, id, version, updatedAt, owner, record, deadline, maxEntries, maxOwned = unpack(ARGV)
sweep(now, id)
local stamp = redis.call('HGET', stamps, id)
if stamp then
  local knownVersion, knownAt, knownOwner = string.match(stamp, '^(%d+) (%d+) (.*)$')
  local ahead = tonumber(version) - tonumber(knownVersion)
  if ahead < 0 or (ahead == 0 and tonumber(updatedAt) <= tonumber(knownAt)) then return 'stale' end
  owner = knownOwner
else
  if redis.call('HLEN', stamps) >= tonumber(maxEntries) then return 'kind' end
  if owner ~= '' then
    if tonumber(redis.call('HGET', owners, owner) or 0) >= tonumber(maxOwned) then return 'owner' end
    redis.call('HINCRBY', owners, owner, 1)
  end
end
redis.call('HSET', stamps, id, version .. ' ' .. updatedAt .. ' ' .. owner)
redis.call('HSET', records, id, record)
redis.call('ZADD', deadlines, deadline, id)
append('put', id, record)
return 'changed'`,

  remove: `${PRELUDE}
local now, id = unpack(ARGV)
sweep(now, id)
if not forget(id) then return 'stale' end
append('remove', id, '')
return 'changed'`,

  clear: `${PRELUDE}
redis.call('UNLINK', records, stamps, deadlines, owners)
append('clear', '', '')
return 'changed'`,

  // The log holds copies of records, so it too is cut back to what is still remembered.
  sweep: `${PRELUDE}
local now, oldest = unpack(ARGV)
sweep(now)
local last = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
if last and tonumber(string.match(last[1], '^%d+')) < tonumber(oldest) then
  if last[2][1] ~= 'start' then append('start', '', '') end
  oldest = last[1]
end
return redis.call('XTRIM', log, 'MINID', oldest)`,

  head: `${PRELUDE}
local last = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
return last and last[1] or append('start', '', '')`,

  limit: `
local max, window = unpack(ARGV)
local uses = redis.call('INCR', KEYS[1])
if uses == 1 then redis.call('PEXPIRE', KEYS[1], window) end
if uses <= tonumber(max) then return 0 end
return math.max(1, redis.call('PTTL', KEYS[1]))`,
} as const;

export type ScriptName = keyof typeof SCRIPTS;

import { digest } from '../digest.js';

/** The evictions that a partition remembers for the sake of work in flight. */
const LOG_LENGTH = 10_000;
const LOG_LIFETIME = 10 * 60_000;
/** How long a clock outlives its last use, if no entry needs it longer. */
const CLOCK_LIFETIME = 24 * 3_600_000;

export interface Script {
  /** The method that it gets on a client. It differs between versions of the script. */
  readonly command: string;
  readonly lua: string;
}

const script = (lua: string): Script => ({ command: `outputCache_${digest(lua)}`, lua });

// KEYS[1] is a partition's clock. Its other keys extend that name, so they share its hash slot and
// the client's `keyPrefix`. Lists of digests are separated by spaces.
const PRELUDE = `
local clockKey = KEYS[1]
local logKey = clockKey .. ':log'
local function entryKey(name) return clockKey .. ':entry:' .. name end

-- A key of the wrong type is read as a missing one.
local function try(...)
  local reply = redis.pcall(...)
  if type(reply) == 'table' and reply.err then return nil end
  return reply
end

local function keepFor(key, lifetime)
  if redis.call('PTTL', key) < tonumber(lifetime) then redis.call('PEXPIRE', key, lifetime) end
end

-- A restart or a promotion may have undone evictions. Either changes the replication id.
local replication = try('INFO', 'replication') or ''
if string.find(replication, 'role:slave', 1, true) then
  return redis.error_reply('READONLY The cache needs a Redis master, and this is a replica')
end
local idAt = string.find(replication, 'master_replid:', 1, true)
local history = idAt and string.sub(replication, idAt + 14, idAt + 53)

local clock = try('HMGET', clockKey, 'epoch', 'time', 'evicted', 'history') or {}
local epoch, time, lastEviction = clock[1], tonumber(clock[2]), tonumber(clock[3])
if not (time and lastEviction) or (history and history ~= clock[4]) then epoch = nil end

local function tagKey(tag) return clockKey .. ':tag:' .. epoch .. ':' .. tag end
local function stamp() return string.format('%s:%d', epoch, time) end

-- Nothing from an earlier epoch is valid in a new one.
local function startClock()
  if not epoch then
    local seed = table.concat(redis.call('TIME'), '.') .. clockKey .. (history or '')
    epoch, time, lastEviction = string.sub(redis.sha1hex(seed), 1, 16), 0, 0
    redis.call('DEL', clockKey, logKey)
    redis.call('HSET', clockKey, 'epoch', epoch, 'time', 0, 'evicted', 0, 'history', history or '')
  end
  keepFor(clockKey, ${CLOCK_LIFETIME})
end

-- Each change takes the next time, so a subscriber can tell that it has missed one.
local function announce(channel, names)
  time = redis.call('HINCRBY', clockKey, 'time', 1)
  try('PUBLISH', channel, stamp() .. ' ' .. names)
end

-- Eviction deletes a tag's record, and one made afterwards is younger than the entry.
local function validEntry(key)
  local entry = epoch and try('HMGET', key, 'epoch', 'time', 'tags', 'version')
  if not entry or entry[1] ~= epoch or not (tonumber(entry[2]) and entry[3]) then return nil end
  for tag in string.gmatch(entry[3], '%S+') do
    local created = tonumber(try('GET', tagKey(tag)) or '')
    if not created or created > tonumber(entry[2]) then return nil end
  end
  return entry[4], entry[3]
end

local function keepEntry(key, tags, lifetime)
  redis.call('PEXPIRE', key, lifetime)
  for tag in string.gmatch(tags, '%S+') do keepFor(tagKey(tag), lifetime) end
  keepFor(clockKey, lifetime)
end
`;

const onPartition = (body: string): Script => script(PRELUDE + body);

export const SCRIPTS = {
  /** Takes pairs of a name and the version held. Gives nil, [version] or [version, record] each. */
  read: onPartition(`
local replies = {}
for i = 1, #ARGV, 2 do
  local key = entryKey(ARGV[i])
  local version = validEntry(key)
  if not version then replies[#replies + 1] = false
  elseif version == ARGV[i + 1] then replies[#replies + 1] = { version }
  else replies[#replies + 1] = { version, redis.call('HGET', key, 'record') } end
end
return replies`),

  now: onPartition(`
startClock()
return stamp()`),

  set: onPartition(`
local channel, name, record, lifetime, tags = unpack(ARGV)
local sinceEpoch, since = string.match(ARGV[6], '^(%x+):(%d+)$')
since = tonumber(since or '')
if not epoch or sinceEpoch ~= epoch or since > time then return false end
if since < lastEviction and tags ~= '' then
  -- The log is complete from its oldest member on.
  local oldest = try('ZRANGE', logKey, 0, 0, 'WITHSCORES') or {}
  if not oldest[2] or since < tonumber(oldest[2]) then return false end
  for tag in string.gmatch(tags, '%S+') do
    if tonumber(redis.call('ZSCORE', logKey, tag) or 0) > since then return false end
  end
end
-- Redis applies maxmemory only to a script's first write, so that must be one that it can refuse.
announce(channel, name)
for tag in string.gmatch(tags, '%S+') do
  local created = tonumber(try('GET', tagKey(tag)) or '')
  if not created or created > time then redis.call('SET', tagKey(tag), time) end
end
local key = entryKey(name)
redis.call('UNLINK', key)
redis.call('HSET', key,
  'epoch', epoch, 'time', time, 'tags', tags, 'version', stamp(), 'record', record)
keepEntry(key, tags, lifetime)
return 'OK'`),

  amend: onPartition(`
local channel, name, record, lifetime, expected = unpack(ARGV)
local key = entryKey(name)
local version, tags = validEntry(key)
if version ~= expected then return false end
announce(channel, name)
redis.call('HSET', key, 'version', stamp(), 'record', record)
keepEntry(key, tags, lifetime)
return 'OK'`),

  delete: onPartition(`
local channel, name = unpack(ARGV)
startClock()
redis.call('UNLINK', entryKey(name))
announce(channel, name)`),

  evict: onPartition(`
local channel, tags = unpack(ARGV)
startClock()
if tags == '' then return stamp() end
-- Deleting comes first, so that a Redis at maxmemory lets the rest through.
for tag in string.gmatch(tags, '%S+') do redis.call('DEL', tagKey(tag)) end
announce(channel, tags)
if redis.call('TYPE', logKey).ok ~= 'zset' then
  redis.call('DEL', logKey)
  redis.call('ZADD', logKey, lastEviction, '')
end
for tag in string.gmatch(tags, '%S+') do redis.call('ZADD', logKey, time, tag) end
redis.call('ZREMRANGEBYRANK', logKey, 0, -${LOG_LENGTH + 1})
redis.call('PEXPIRE', logKey, ${LOG_LIFETIME})
redis.call('HSET', clockKey, 'evicted', time)
return stamp()`),

  // For these three, KEYS[1] is the lock and ARGV[1] its holder.
  lock: script(`
if redis.pcall('GET', KEYS[1]) == ARGV[1] then return 'OK' end -- ioredis resends after a reconnect
return redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])`),

  renew: script(`
if redis.pcall('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`),

  release: script(`
if redis.pcall('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`),
};

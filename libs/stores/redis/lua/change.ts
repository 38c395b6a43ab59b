/** The evictions that a partition remembers for the sake of work in flight. */
const LOG_LENGTH = 10_000;
const LOG_LIFETIME = 10 * 60_000;
/** Replacements have a log of their own, which may grow to this in a burst of this many milliseconds. */
const BURST_LENGTH = 250_000;
const BURST_TIME = 30_000;

/**
 * Evicts, stores and releases locks, in that order.
 *
 * ARGV: the seed, the channel, the epoch of the declared keys, the caller's clock, the kind of
 * eviction, its tags, and then six for each write: a name, a record or nothing, a lifetime, tags,
 * a stamp, and the token of a lock to release. Gives the stamp, a remark, and 1 for each write stored.
 */
export const CHANGE = `
local channel, declaredEpoch, now, kind, evicted = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5], ARGV[6]
local FIRST = 7
local function replacedKey() return clockKey .. ':replaced:' .. epoch end

local function addToLog(key, tags, completeFrom)
  if redis.call('TYPE', key).ok ~= 'zset' then
    redis.call('DEL', key)
    redis.call('ZADD', key, completeFrom, '')
  end
  for tag in string.gmatch(tags, '%S+') do redis.call('ZADD', key, time, tag) end
  redis.call('PEXPIRE', key, ${LOG_LIFETIME})
end

local function logEviction(tags)
  addToLog(logKey, tags, lastEviction)
  redis.call('ZREMRANGEBYRANK', logKey, 0, -${LOG_LENGTH + 1})
  redis.call('HSET', clockKey, 'evicted', time)
end

local function logReplacement()
  local key = replacedKey()
  addToLog(key, evicted, lastReplacement)
  local marks = redis.call('HMGET', clockKey, 'markedAt', 'mark', 'oldMark')
  if now - (tonumber(marks[1]) or 0) > ${BURST_TIME} then
    redis.call('HSET', clockKey, 'markedAt', ARGV[4], 'mark', time, 'oldMark', marks[2] or 0)
  end
  local length = redis.call('ZCARD', key)
  if length > ${LOG_LENGTH} then
    local old = math.max(redis.call('ZCOUNT', key, 0, marks[3] or 0), length - ${BURST_LENGTH})
    local surplus = math.min(old, length - ${LOG_LENGTH}, 1000)
    if surplus > 0 then
      local completeFrom = redis.call('ZRANGE', key, surplus - 1, surplus - 1, 'WITHSCORES')[2]
      redis.call('ZREMRANGEBYRANK', key, 0, surplus - 1)
      redis.call('ZADD', key, completeFrom, '')
    end
  end
  redis.call('HSET', clockKey, 'replaced', time)
end

-- A log is complete from its oldest member on.
local function isInLog(key, latest, tags, since)
  if since >= latest or tags == '' then return false end
  local oldest = try('ZRANGE', key, 0, 0, 'WITHSCORES') or {}
  if not oldest[2] or since < tonumber(oldest[2]) then return true end
  for tag in string.gmatch(tags, '%S+') do
    if tonumber(redis.call('ZSCORE', key, tag) or 0) > since then return true end
  end
  return false
end

-- Most writes of a batch have the same stamp.
local timeOfStamp = {}
local function isAdmitted(tags, given)
  if timeOfStamp[given] == nil then
    local sinceEpoch, since = string.match(given, '^(%x+):(%d+)$')
    timeOfStamp[given] = epoch and sinceEpoch == epoch and tonumber(since) or false
  end
  local since = timeOfStamp[given]
  if not since or since > time then return false end
  if since >= lastEviction and since >= lastReplacement then return true end
  return not (isInLog(logKey, lastEviction, tags, since) or isInLog(replacedKey(), lastReplacement, tags, since))
end

local hasRoom = true
if kind == 'mirror' and not epoch then return { report(), 'unused' } end
-- Only an eviction from the default layout's first partition declares this key.
if KEYS[3] == clockKey .. ':layout' and redis.call('EXISTS', KEYS[3]) == 1 then
  if redis.call('EXISTS', KEYS[3] .. ':nodes') == 1 then
    return redis.error_reply('Other nodes of this namespace have partitions: ' .. redis.call('GET', KEYS[3]) .. ', and this one has none')
  end
  redis.call('DEL', KEYS[3])
end
if kind ~= '' then
  -- Redis applies maxmemory only to a script's first write, and evicting must get past it.
  hasRoom = #ARGV < FIRST or not epoch or try('HINCRBY', clockKey, 'time', 0) ~= nil
  startClock()
  if epoch ~= declaredEpoch then return { report(), 'again' } end
end

local names, results = { evicted ~= '' and evicted or nil }, {}
for at = FIRST, #ARGV, 6 do
  local isStored = ARGV[at + 1] ~= '' and hasRoom and (kind == 'replace' or isAdmitted(ARGV[at + 3], ARGV[at + 4]))
  results[#results + 1] = isStored and 1 or 0
  if isStored then names[#names + 1] = ARGV[at] end
end

for tag in string.gmatch(evicted, '%S+') do redis.call('DEL', tagKey(tag)) end
if #names > 0 then announce(channel, table.concat(names, ' ')) end
if kind == 'replace' then
  logReplacement()
  -- Version 0.1.0 reads only the other log, and holds the key's lock while it computes a value.
  for at = FIRST, #ARGV, 6 do
    if redis.call('EXISTS', lockKey(ARGV[at])) == 1 then logEviction(ARGV[at + 4]) end
  end
elseif evicted ~= '' then logEviction(evicted) end

local version, isKept, indexed = epoch and stamp(), {}, {}
-- Redis would format a number anew, and slowly, for each command.
local timeText, deleteAt = epoch and string.format('%d', time), nil
local function index(member)
  local length = #indexed
  indexed[length + 1], indexed[length + 2] = deleteAt, member
end

local isSweeping = #ARGV >= FIRST and try('SCARD', keptKey) ~= 0
local function keepTag(tag, lifetime)
  local member = ':tag:' .. epoch .. ':' .. tag
  local key = clockKey .. member
  if isSweeping then try('SADD', keptKey, tag) end
  if not redis.call('SET', key, timeText, 'NX', 'PX', lifetime) then
    local created = tonumber(try('GET', key) or '')
    if not created or created > time then redis.call('SET', key, time) end
    if keepFor(key, lifetime) then try('ZADD', indexKey, 'XX', deleteAt, member) end
  else index(member) end
  isKept[tag] = true
end

local function putEntry(key, tags, record)
  return redis.pcall('HSET', key, 'epoch', epoch, 'time', timeText, 'tags', tags, 'version', version, 'record', record)
end

local writes, lifetimes = {}, {}
for number = 1, #results do
  if results[number] == 1 then
    local at = FIRST + 6 * (number - 1)
    writes[#writes + 1], lifetimes[at] = at, tonumber(ARGV[at + 2])
  end
end
-- The longest lifetime comes first, so that a shared tag is extended once.
table.sort(writes, function(a, b) return lifetimes[a] > lifetimes[b] or (lifetimes[a] == lifetimes[b] and a < b) end)
local lifetime
for _, at in ipairs(writes) do
  local member, tags = ':entry:' .. ARGV[at], ARGV[at + 3]
  local key = clockKey .. member
  if lifetime ~= ARGV[at + 2] then
    lifetime, deleteAt = ARGV[at + 2], string.format('%d', now + lifetimes[at])
  end
  for tag in string.gmatch(tags, '%S+') do
    if not isKept[tag] then keepTag(tag, lifetime) end
  end
  if type(putEntry(key, tags, ARGV[at + 1])) == 'table' then
    redis.call('UNLINK', key)
    local reply = putEntry(key, tags, ARGV[at + 1])
    if type(reply) == 'table' then return reply end
  end
  redis.call('PEXPIRE', key, lifetime)
  index(member)
end
if writes[1] then
  try('ZADD', indexKey, unpack(indexed))
  local expired = math.min(try('ZCOUNT', indexKey, 0, ARGV[4]) or 0, #indexed + 10)
  if expired > 0 then redis.call('ZREMRANGEBYRANK', indexKey, 0, expired - 1) end
  keepFor(indexKey, ARGV[writes[1] + 2])
  keepFor(clockKey, ARGV[writes[1] + 2])
end

local released = {}
for at = FIRST, #ARGV, 6 do
  local token = ARGV[at + 5]
  local key = token ~= '' and lockKey(ARGV[at])
  if key and redis.pcall('GET', key) == token then released[#released + 1] = key end
end
if released[1] then redis.call('DEL', unpack(released)) end
return { report(), '', unpack(results) }`;

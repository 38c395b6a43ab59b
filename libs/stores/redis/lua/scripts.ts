import { digest } from '../../digest.js';
import { CHANGE } from './change.js';
import { PRELUDE } from './prelude.js';

/** A script that has checked this many tags leaves the rest of its entries to the next one. */
const MAX_WORK = 3000;
/** A sweep that takes no step for this many milliseconds has died. */
const SWEEP_STEP_LIMIT = 60_000;

export interface Script {
  /** The method that it gets on a client. It differs between versions of the script. */
  readonly command: string;
  readonly lua: string;
}

const script = (lua: string): Script => ({ command: `outputCache_${digest(lua)}`, lua });
const onPartition = (body: string): Script => script(PRELUDE + body);

export const SCRIPTS = {
  /**
   * ARGV: the seed, which is also the token of its locks, and for each read a name, the version held,
   * and a lease time: nothing for a plain read, 0 for no lock. Gives the stamp, and for each read
   * [version], [version, record], or on a miss whether it has the lock.
   */
  read: onPartition(`
local replies, claims = { '' }, false
for at = 2, #ARGV, 3 do
  if work > ${MAX_WORK} then break end
  local key, leaseTime = entryKey(ARGV[at]), ARGV[at + 2]
  local version = validEntry(key)
  if not version then
    claims = claims or leaseTime ~= ''
    local isLocked = leaseTime ~= '' and leaseTime ~= '0' and try('SET', lockKey(ARGV[at]), ARGV[1], 'NX', 'PX', leaseTime)
    replies[#replies + 1] = isLocked and 1 or 0
  elseif version == ARGV[at + 1] then replies[#replies + 1] = { version }
  else replies[#replies + 1] = { version, redis.call('HGET', key, 'record') } end
end
if claims then startClock() end
replies[1] = report()
return replies`),

  now: onPartition(`
startClock()
return report()`),

  change: onPartition(CHANGE),

  amend: onPartition(`
local _, channel, name, record, lifetime, expected, deleteAt = unpack(ARGV)
local key = entryKey(name)
local version, tags = validEntry(key)
if version ~= expected then return false end
announce(channel, name)
redis.call('HSET', key, 'version', stamp(), 'record', record)
redis.call('PEXPIRE', key, lifetime)
local function reindex(each) try('ZADD', indexKey, 'XX', deleteAt, string.sub(each, #clockKey + 1)) end
reindex(key)
for tag in string.gmatch(tags, '%S+') do
  if keepFor(tagKey(tag), lifetime) then reindex(tagKey(tag)) end
end
keepFor(indexKey, lifetime)
keepFor(clockKey, lifetime)
return 'OK'`),

  delete: onPartition(`
local _, channel, name = unpack(ARGV)
startClock()
redis.call('UNLINK', entryKey(name))
try('ZREM', indexKey, ':entry:' .. name)
announce(channel, name)`),

  /** KEYS[1] is the set of tags that a sweep must spare. ARGV[1] is 'begin' or 'end'. */
  markSweep: script(`
redis.call('UNLINK', KEYS[1])
if ARGV[1] == 'end' then return end
redis.call('SADD', KEYS[1], '')
redis.call('PEXPIRE', KEYS[1], ${SWEEP_STEP_LIMIT})`),

  /** KEYS: an index, and the set of tags to spare. ARGV[1] is a cursor. */
  list: script(`
redis.call('PEXPIRE', KEYS[2], ${SWEEP_STEP_LIMIT})
return redis.call('ZSCAN', KEYS[1], ARGV[1], 'COUNT', 200)`),

  /**
   * ARGV: the seed, and members of the index. Frees the entries that are not valid, and the tags,
   * unless they have been used since the sweep began. Gives, for each member that it reached, its live tags.
   */
  sweep: onPartition(`
local replies, knowsKept = {}, redis.call('EXISTS', keptKey) == 1
for at = 2, #ARGV do
  if work > ${MAX_WORK} then break end
  local key, isLive, tags = clockKey .. ARGV[at], nil, nil
  if string.sub(ARGV[at], 1, 7) == ':entry:' then isLive, tags = validEntry(key)
  elseif epoch and string.find(ARGV[at], epoch, 1, true) then
    isLive = not knowsKept or try('SISMEMBER', keptKey, string.match(ARGV[at], '[^:]+$')) ~= 0
  end
  if not isLive then
    redis.call('UNLINK', key)
    redis.call('ZREM', indexKey, ARGV[at])
  end
  work = work + #(tags or '') / 200
  replies[#replies + 1] = tags or ''
end
return replies`),

  isClusterNode: script(`
local info = redis.pcall('INFO', 'cluster')
return type(info) == 'string' and string.find(info, 'cluster_enabled:1', 1, true) and 1 or 0`),

  /** KEYS: the layout in use, and the set of its nodes. ARGV: a layout, a node, a lifetime, and a step. */
  layout: script(`
if ARGV[4] == 'leave' then return redis.call('SREM', KEYS[2], ARGV[2]) end
local present = redis.call('GET', KEYS[1])
if present ~= ARGV[1] then
  if present and redis.call('EXISTS', KEYS[2]) == 1 then return present end
  if ARGV[4] ~= 'take' then return '' end
end
redis.call('SET', KEYS[1], ARGV[1], 'EX', 30 * 24 * 3600)
redis.call('SADD', KEYS[2], ARGV[2])
redis.call('PEXPIRE', KEYS[2], ARGV[3])
return ARGV[1]`),

  reset: script(`
return redis.call('DEL', KEYS[1])`),

  // For these two, KEYS[1] is the lock and ARGV[1] its holder.
  lock: script(`
if redis.pcall('GET', KEYS[1]) == ARGV[1] then return 'OK' end -- ioredis resends after a reconnect
return redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])`),

  renew: script(`
if redis.pcall('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`),
};

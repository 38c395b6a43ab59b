import { plainToInstance } from 'class-transformer';
import { IsIn, IsOptional, IsPort, Matches, validateSync } from 'class-validator';

/** The environment variables that the shop reads. */
export class Settings {
  @IsPort()
  readonly PORT: string = '3000';

  @Matches(/^\S+$/, { message: 'HOST must be a host name or an address' })
  readonly HOST: string = '127.0.0.1';

  @IsOptional()
  @Matches(/^postgres(ql)?:\/\//, { message: 'DATABASE_URL must start with postgres://' })
  readonly DATABASE_URL?: string;

  @IsOptional()
  @Matches(/^rediss?:\/\//, { message: 'REDIS_URL must start with redis:// or rediss://' })
  readonly REDIS_URL?: string;

  @IsOptional()
  @IsIn(['sql'], { message: 'CACHE_STORE must be "sql" or unset' })
  readonly CACHE_STORE?: 'sql';

  @IsOptional()
  @IsIn(['off'], { message: 'CACHE must be "off" or unset' })
  readonly CACHE?: 'off';
}

function readSettings(environment: NodeJS.ProcessEnv): Settings {
  const given = Object.fromEntries(Object.entries(environment).filter(([, value]) => value));
  const read = plainToInstance(Settings, given);
  const problems = validateSync(read, { whitelist: true }).flatMap(({ constraints = {} }) =>
    Object.values(constraints),
  );
  if (read.CACHE_STORE && read.REDIS_URL) problems.push('Set CACHE_STORE or REDIS_URL, not both');
  if (problems.length > 0) throw new Error(problems.join('; '));
  return read;
}

export const settings = readSettings(process.env);

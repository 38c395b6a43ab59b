import { OptionError, is } from '../../options/index.js';

/** Of the function, of each trigger, and of the channel. The number is the version of the payload. */
export const TRIGGER_NAME = 'output_cache_notify_1';

/** Begins the comment that ends a tracked application's own writes. */
export const OWN_WRITE = '/*output-cache:';

const literal = (text: string): string =>
  `E'${text.replace(/['\\$]/g, (each) => `\\x${each.charCodeAt(0).toString(16)}`)}'`;

/** All tables, but for those of extensions and that of `sqlStore`. */
const EVERY_TABLE = `array(
    select c.oid::regclass from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p') and nspname !~ '^pg_' and nspname <> 'information_schema'
      and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')
      and array(select attname::text from pg_attribute where attrelid = c.oid and attnum > 0 order by 1)
        <> array['expires_at', 'id', 'payload', 'token', 'version'])`;

/** As it is spelled in the catalogue, with or without its schema. */
const tableNamed = (name: string): string =>
  `${literal(
    name
      .split('.')
      .map((part) => `"${part.replaceAll('"', '""')}"`)
      .join('.'),
  )}::regclass`;

/**
 * The DDL that makes PostgreSQL announce writes, for `outsideWrites`. Run it in a migration, and again
 * after adding a table. Default: every table.
 */
export function triggerSql(tables?: readonly string[]): string {
  if (tables !== undefined && !is.texts.test(tables))
    throw new OptionError('triggerSql', 'tables', is.texts.expected, tables);
  const chosen = tables ? `array[${tables.map(tableNamed).join(', ')}]::regclass[]` : EVERY_TABLE;
  return `do $setup$
declare
  target regclass;
begin
  create or replace function ${TRIGGER_NAME}() returns trigger language plpgsql as $notify$
  begin
    perform pg_notify('${TRIGGER_NAME}', json_build_object('table', tg_table_name, 'operation', lower(tg_op),
      'by', substring(right(current_query(), 200) from '/\\*output-cache:[-/*:\\w\\s]*$'))::text);
    return null;
  end $notify$;

  for target in
    with recursive chosen (id) as (
      select unnest(${chosen})::oid
      union select inhrelid from pg_inherits join chosen on id = inhparent)
    select id from chosen
  loop
    continue when exists (select from pg_trigger where tgrelid = target and tgname = '${TRIGGER_NAME}');
    execute format('create trigger ${TRIGGER_NAME} after insert or update or delete or truncate on %s '
      'for each statement execute function ${TRIGGER_NAME}()', target);
    -- Also for a restore that sets session_replication_role.
    execute format('alter table %s enable always trigger ${TRIGGER_NAME}', target);
    -- A subscriber fires only row triggers. A partitioned table would pass this one on to its parts.
    continue when (select relkind from pg_class where oid = target) <> 'r';
    execute format('create trigger ${TRIGGER_NAME}_replica after insert or update or delete on %s '
      'for each row execute function ${TRIGGER_NAME}()', target);
    execute format('alter table %s enable replica trigger ${TRIGGER_NAME}_replica', target);
  end loop;

  create or replace function ${TRIGGER_NAME}_ddl() returns event_trigger language plpgsql as $notify$
  begin
    if not coalesce((select bool_and(schema_name = 'pg_temp') from pg_event_trigger_ddl_commands()), false) then
      perform pg_notify('${TRIGGER_NAME}', '{"ddl":true}');
    end if;
  end $notify$;
  begin
    drop event trigger if exists ${TRIGGER_NAME};
    create event trigger ${TRIGGER_NAME} on ddl_command_end execute function ${TRIGGER_NAME}_ddl();
  exception when insufficient_privilege then
    raise notice 'Only a superuser can announce DDL. A change of schema is noticed within a minute.';
  end;
end $setup$`;
}

import { OWN_STATEMENT } from '../../common/index.js';
import { TRIGGER_NAME } from '../outside/trigger-sql.js';

/** One relation, as the query gives it. Other relations and functions are named without their schema. */
export interface RelationInfo {
  readonly schema: string;
  readonly name: string;
  /** `pg_class.relkind`: `v` is a view. */
  readonly kind: string;
  readonly hasRules: boolean;
  readonly key: readonly { readonly column: string; readonly type: string }[];
  readonly parents: readonly string[];
  readonly children: readonly string[];
  /** What its view definition and its row-level policies use. */
  readonly usesRelations: readonly string[];
  readonly usesFunctions: readonly string[];
  readonly defaultFunctions: readonly string[];
  readonly generatedColumns: readonly string[];
  /** `type` is `pg_trigger.tgtype`. */
  readonly triggers: readonly { readonly function: string; readonly type: number }[];
  /** The foreign keys that point here. The actions are as in `pg_constraint`. */
  readonly referencedBy: readonly {
    readonly table: string;
    readonly onDelete: string;
    readonly onUpdate: string;
    readonly columns: readonly string[];
  }[];
}

export interface FunctionInfo {
  readonly name: string;
  readonly language: string;
  /** `pg_proc.provolatile`. Only a `v` can write. */
  readonly volatility: string;
  readonly source: string | null;
  readonly definition: string | null;
}

export interface CatalogData {
  readonly relations: readonly RelationInfo[];
  readonly functions: readonly FunctionInfo[];
  /** Built in, compiled, or aggregates. */
  readonly plainFunctions: readonly string[];
  /** The functions behind an operator, a `.column`, an aggregate, or the default of an argument. */
  readonly impliedCalls: readonly { readonly name: string; readonly function: string }[];
  /** Changes with a column, a view, a policy or an enum, so that a reload notices those. */
  readonly digest: string;
  readonly isReplica: boolean;
  readonly isolation: string;
}

/** Gives one row with one text, so that no type parser of the application's has a say. */
export const CATALOG_QUERY = `${OWN_STATEMENT}
with user_schema as (
  select oid, nspname from pg_namespace where nspname !~ '^pg_' and nspname <> 'information_schema'
), uses as materialized (
  select owner.relation, owner.is_default, d.refclassid, d.refobjid
  from (
    select ev_class, false, 'pg_rewrite'::regclass, oid from pg_rewrite where oid >= 16384
    union all select polrelid, false, 'pg_policy'::regclass, oid from pg_policy
    union all select adrelid, true, 'pg_attrdef'::regclass, oid from pg_attrdef
  ) owner (relation, is_default, classid, objid)
  join pg_depend d using (classid, objid)
), used as (
  select relation,
    array_agg(distinct c.relname) filter (where not is_default and c.oid <> relation and c.relkind <> 'S') as relations,
    array_agg(distinct p.proname) filter (where not is_default and p.oid is not null) as functions,
    array_agg(distinct p.proname) filter (where is_default and p.oid is not null) as defaults
  from uses
  left join pg_class c on refclassid = 'pg_class'::regclass and c.oid = refobjid
    and c.relnamespace in (select oid from user_schema)
  left join pg_proc p on refclassid = 'pg_proc'::regclass and p.oid = refobjid
  group by relation
), referenced as (
  select confrelid, json_agg(json_build_object(
    'table', (select relname from pg_class where oid = conrelid),
    'onDelete', confdeltype, 'onUpdate', confupdtype,
    'columns', array(select attname from pg_attribute where attrelid = confrelid and attnum = any (confkey))
  ) order by oid) as keys
  from pg_constraint where contype = 'f' group by confrelid
), routine as (
  select p.oid, proname, lanname, provolatile, prosrc, proargtypes,
    pronamespace in (select oid from user_schema) and prokind in ('f', 'p') and lanname not in ('c', 'internal')
      and not (provolatile = 'i' and exists (
        select from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'e')) as has_body
  from pg_proc p join pg_language l on l.oid = prolang
)
select json_build_object(
  'relations', array(
    select json_build_object(
      'schema', nspname, 'name', relname, 'kind', relkind,
      'hasRules', exists (select from pg_rewrite where ev_class = c.oid and ev_type <> '1'),
      'key', array(
        select json_build_object('column', attname, 'type', atttypid::regtype::text)
        from pg_index join pg_attribute on attrelid = indrelid and attnum = any (indkey[0:indnkeyatts - 1])
        where indrelid = c.oid and indisprimary order by attname),
      'parents', array(select relname from pg_inherits join pg_class on oid = inhparent where inhrelid = c.oid),
      'children', array(select relname from pg_inherits join pg_class on oid = inhrelid where inhparent = c.oid order by 1),
      'usesRelations', coalesce(used.relations, '{}'),
      'usesFunctions', coalesce(used.functions, '{}'),
      'defaultFunctions', coalesce(used.defaults, '{}'),
      'generatedColumns', array(select attname from pg_attribute where attrelid = c.oid and attgenerated <> '' order by 1),
      'triggers', array(
        select json_build_object('function', proname, 'type', tgtype)
        from pg_trigger join pg_proc p on p.oid = tgfoid
        where tgrelid = c.oid and not tgisinternal and proname <> '${TRIGGER_NAME}' order by tgname),
      'referencedBy', coalesce(referenced.keys, '[]'))
    from pg_class c join user_schema n on n.oid = relnamespace
    left join used on used.relation = c.oid left join referenced on confrelid = c.oid
    where relkind in ('r', 'p', 'v', 'm', 'f', 'S') order by c.oid),
  'functions', array(
    select json_build_object('name', proname, 'language', lanname, 'volatility', provolatile,
      'source', prosrc, 'definition', pg_get_functiondef(oid))
    from routine where has_body order by oid),
  'plainFunctions', array(select distinct proname from routine where not has_body order by 1),
  'impliedCalls', array(
    select json_build_object('name', name, 'function', proname)
    from (
      select oprname::text, oprcode::oid from pg_operator where oid >= 16384
      union select '.' || proname, routine.oid from routine join pg_type t on t.oid = proargtypes[0]
        where has_body and (typtype = 'c' or typname in ('record', 'anyelement'))
      union select proname::text, refobjid from pg_depend join pg_proc p on p.oid = objid
        where classid = 'pg_proc'::regclass and refclassid = classid
    ) implied (name, oid) join routine using (oid) where has_body order by name, proname),
  'digest', (
    select md5(string_agg(md5(fact), '' order by md5(fact))) from (
      select concat_ws(' ', c.oid, relrowsecurity, array(
          select (attname, atttypid, atttypmod) from pg_attribute where attrelid = c.oid and attnum > 0 order by attnum))
        from pg_class c join user_schema n on n.oid = relnamespace where relkind in ('r', 'p', 'v', 'm', 'f', 'c')
      union all select ev_action::text from pg_rewrite join pg_class c on c.oid = ev_class join user_schema n on n.oid = relnamespace
      union all select concat_ws(' ', oid, polroles, polqual) from pg_policy
      union all select concat_ws(' ', oid, enumlabel) from pg_enum
    ) facts (fact)),
  'isReplica', pg_is_in_recovery(),
  'isolation', current_setting('default_transaction_isolation')
)::text as catalog`;

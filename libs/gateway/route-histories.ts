import { LRUCache } from 'lru-cache';
import { answersReads } from '../platform/index.js';
import { RouteHistory } from './route-history.js';
import type { RouteTable } from './route-table.js';

const MAX_FOLDERS = 1000;
const MAX_FOLDER_NAME = 100;

interface Branch {
  readonly literals: Map<string, Branch>;
  parameter?: Branch;
  /** For paths that end here. */
  exact?: RouteHistory;
  /** For all paths below. */
  wildcard?: RouteHistory;
}

const newBranch = (): Branch => ({ literals: new Map() });
const segmentsOf = (path: string): string[] => path.toLowerCase().split('/').filter(Boolean);

/** Finds a path's history ahead of the router. A wrong guess costs speed only. */
export class RouteHistories {
  private readonly root = newBranch();
  private readonly fixedPaths = new Map<string, RouteHistory>();
  private readonly folders = new LRUCache<string, RouteHistory>({ max: MAX_FOLDERS });

  constructor(private readonly routes: RouteTable) {
    for (const plan of routes.plans.filter(({ route }) => answersReads(route))) {
      for (const path of plan.route.paths) {
        const history = this.add(path);
        history.addRoute(routes.whyClosed(plan), routes.declaresLifetime(plan));
        history.hasOutputCache ||= routes.outputPolicyOf(plan.route) !== undefined;
        if (!/[:*{]/.test(path)) this.fixedPaths.set(path, history);
      }
    }
  }

  of(path: string): RouteHistory {
    return this.fixedPaths.get(path) ?? this.search(path);
  }

  private search(path: string): RouteHistory {
    const { versionSegment } = this.routes;
    const segments = segmentsOf(path);
    return (
      (versionSegment && find(this.root, segmentsOf(path.replace(versionSegment, '')), 0)) ??
      find(this.root, segments, 0) ??
      this.folder(segments.length > 1 ? (segments[0] as string) : '')
    );
  }

  private folder(name: string): RouteHistory {
    const key = name.length > MAX_FOLDER_NAME ? '' : name;
    let history = this.folders.get(key);
    if (!history) this.folders.set(key, (history = new RouteHistory()));
    return history;
  }

  private add(path: string): RouteHistory {
    let branch = this.root;
    for (const segment of segmentsOf(path.replace(/[{}]/g, ''))) {
      if (segment.includes('*')) return (branch.wildcard ??= new RouteHistory());
      const { literals } = branch;
      if (segment.includes(':')) branch = branch.parameter ??= newBranch();
      else literals.set(segment, (branch = literals.get(segment) ?? newBranch()));
    }
    return (branch.exact ??= new RouteHistory());
  }
}

function find(
  branch: Branch | undefined,
  segments: string[],
  at: number,
): RouteHistory | undefined {
  if (!branch) return undefined;
  const segment = segments[at];
  if (segment === undefined) return branch.exact ?? branch.wildcard;
  return (
    find(branch.literals.get(segment), segments, at + 1) ??
    find(branch.parameter, segments, at + 1) ??
    branch.wildcard
  );
}

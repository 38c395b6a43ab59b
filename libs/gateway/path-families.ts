import { LRUCache } from 'lru-cache';
import { answersReads } from '../platform/index.js';
import { PathFamily } from './path-family.js';
import type { RouteSurvey } from './route-survey.js';

const MAX_FOLDERS = 1000;
const MAX_FOLDER_NAME = 100;

interface Branch {
  readonly literals: Map<string, Branch>;
  parameter?: Branch;
  /** For paths that end here. */
  exact?: PathFamily;
  /** For all paths below. */
  wildcard?: PathFamily;
}

const newBranch = (): Branch => ({ literals: new Map() });
const segmentsOf = (path: string): string[] => path.toLowerCase().split('/').filter(Boolean);

/** Finds a path's family ahead of the router. A wrong guess costs speed only. */
export class PathFamilies {
  private readonly root = newBranch();
  private readonly fixedPaths = new Map<string, PathFamily>();
  private readonly folders = new LRUCache<string, PathFamily>({ max: MAX_FOLDERS });

  constructor(private readonly survey: RouteSurvey) {
    for (const plan of survey.plans.filter(({ route }) => answersReads(route))) {
      for (const path of plan.route.paths) {
        const family = this.add(path);
        family.addRoute(survey.whyClosed(plan), survey.declaresLifetime(plan));
        if (!/[:*{]/.test(path)) this.fixedPaths.set(path, family);
      }
    }
  }

  of(path: string): PathFamily {
    return this.fixedPaths.get(path) ?? this.search(path);
  }

  private search(path: string): PathFamily {
    const { versionSegment } = this.survey;
    const segments = segmentsOf(path);
    return (
      (versionSegment && find(this.root, segmentsOf(path.replace(versionSegment, '')), 0)) ??
      find(this.root, segments, 0) ??
      this.folder(segments.length > 1 ? (segments[0] as string) : '')
    );
  }

  private folder(name: string): PathFamily {
    const key = name.length > MAX_FOLDER_NAME ? '' : name;
    let family = this.folders.get(key);
    if (!family) this.folders.set(key, (family = new PathFamily()));
    return family;
  }

  private add(path: string): PathFamily {
    let branch = this.root;
    for (const segment of segmentsOf(path.replace(/[{}]/g, ''))) {
      if (segment.includes('*')) return (branch.wildcard ??= new PathFamily());
      const { literals } = branch;
      if (segment.includes(':')) branch = branch.parameter ??= newBranch();
      else literals.set(segment, (branch = literals.get(segment) ?? newBranch()));
    }
    return (branch.exact ??= new PathFamily());
  }
}

function find(branch: Branch | undefined, segments: string[], at: number): PathFamily | undefined {
  if (!branch) return undefined;
  const segment = segments[at];
  if (segment === undefined) return branch.exact ?? branch.wildcard;
  return (
    find(branch.literals.get(segment), segments, at + 1) ??
    find(branch.parameter, segments, at + 1) ??
    branch.wildcard
  );
}

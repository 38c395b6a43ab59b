import type { Refusal } from '../http/index.js';

/** After this many responses, none of them storable, a route is no longer looked up. */
const MAX_REFUSALS = 20;

/**
 * The paths of one route, or of one top-level folder outside the routes, and what their responses
 * have been like. It only decides how much effort a request is worth, never what may be stored.
 */
export class RouteHistory {
  /** Why the last response was not stored. */
  refusal: Refusal = 'no-lifetime';
  /** A route's options state a lifetime. */
  declared = false;
  hasOutputCache = false;
  private refusals = 0;
  stored = false;
  private storedFresh = false;
  private mixed = false;
  private lookedUp = false;
  private routes = 0;

  /** Its requests skip the store, until one of the responses turns out to be storable. */
  get skipsStore(): boolean {
    return this.refusals >= MAX_REFUSALS && !this.stored && !this.declared;
  }

  /** Waiting for another request's response is likely to pay off. */
  get isWorthWaitingFor(): boolean {
    return this.declared || (this.storedFresh && !this.mixed);
  }

  /** This node or another one may have stored a response. */
  get mayHaveEntries(): boolean {
    return !this.skipsStore && (this.routes > 0 || this.lookedUp);
  }

  /** Several routes share a history when they differ in version or host alone. */
  addRoute(closedBecause: Refusal | undefined, declaresLifetime: boolean): void {
    if (closedBecause === undefined) {
      this.refusals = 0;
      this.declared ||= declaresLifetime;
    } else if (this.routes === 0) {
      this.refusals = MAX_REFUSALS;
      this.refusal = closedBecause;
    }
    this.routes++;
  }

  noteLookUp(): void {
    this.lookedUp = true;
  }

  noteStorable(isFresh: boolean): void {
    this.stored = true;
    this.storedFresh ||= isFresh;
    this.mixed ||= !isFresh;
  }

  noteRefusal(reason: Refusal, status: number): void {
    // These answer one client's conditions or range, and say little about the resource.
    if (status === 304 || status === 206) return;
    this.refusals++;
    this.refusal = reason;
    this.mixed ||= status < 300;
  }
}

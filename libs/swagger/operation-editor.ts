import type { ApiResponse, Operation, Parameter } from './open-api.js';

const TEXT = { type: 'string' };

/** Adds to an operation what it does not have yet. */
export class OperationEditor {
  private readonly responses: Record<string, ApiResponse>;

  /** `shared` are the parameters of the whole path, and `resolve` follows a `$ref`. */
  constructor(
    readonly operation: Operation,
    private readonly shared: readonly Parameter[],
    private readonly resolve: (parameter: Parameter) => Parameter,
  ) {
    this.responses = operation.responses ??= {};
  }

  get successes(): ApiResponse[] {
    return this.responsesWith(/^2/);
  }

  addRequestHeader(name: string, description: string, required = false): void {
    const parameters = (this.operation.parameters ??= []);
    const isListed = [...parameters, ...this.shared]
      .map(this.resolve)
      .some((each) => each.in === 'header' && each.name?.toLowerCase() === name.toLowerCase());
    if (!isListed)
      parameters.push({ name, in: 'header', required, description, schema: { ...TEXT } });
  }

  addStatus(status: number, description: string): void {
    this.responses[status] ??= { description };
  }

  addResponseHeader(name: string, description: string, statuses = /^(2|304)/): void {
    for (const response of this.responsesWith(statuses)) {
      const headers = (response.headers ??= {});
      if (!Object.keys(headers).some((each) => each.toLowerCase() === name.toLowerCase()))
        headers[name] = { description, schema: { ...TEXT } };
    }
  }

  private responsesWith(statuses: RegExp): ApiResponse[] {
    return Object.entries(this.responses).flatMap(([status, response]) =>
      statuses.test(status) && !response.$ref ? response : [],
    );
  }
}

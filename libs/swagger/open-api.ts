// The parts of OpenAPI 3 that are written to, by shape, so that @nestjs/swagger is never loaded.

export interface MediaType {
  schema?: Record<string, unknown>;
}

export interface Described {
  $ref?: string;
  description?: string;
  content?: Record<string, MediaType>;
}

export interface Parameter extends Described {
  name?: string;
  in?: string;
  required?: boolean;
  schema?: object;
}

export interface ApiResponse extends Described {
  headers?: Record<string, object>;
}

export interface Operation {
  operationId?: string;
  parameters?: Parameter[];
  requestBody?: Described & { required?: boolean };
  responses?: Record<string, ApiResponse>;
}

export interface PathItem {
  parameters?: Parameter[];
}

import { ClientWatch } from './client-watch.js';
import { exchangeParam } from './exchange-param.js';

/**
 * An `AbortSignal` that aborts when the client leaves before the response is complete, unless other
 * requests are waiting for the same result.
 */
export function RequestSignal(): ParameterDecorator {
  return exchangeParam((exchange) => ClientWatch.of(exchange).signal);
}

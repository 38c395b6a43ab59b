export type * from '../cache-store.js';
export type { StoreContractOptions, StoreFactory } from './contract-options.js';
export { describeStoreContract } from './store-contract.js';

import { Child } from './child.js';

export interface Shop {
  process: Child;
  url: string;
}

/** Starts a built shop on a free port. It sees no variable of this process's environment. */
export async function startShop(
  nodeArguments: string[],
  settings: NodeJS.ProcessEnv,
  wrap = (command: string[]): string[] => command,
): Promise<Shop> {
  const env = { PORT: '0', NO_COLOR: '1', ...settings };
  const child = new Child(wrap([process.execPath, ...nodeArguments]), { env, ipc: true });
  const url = await child.waitFor(() => /Cache dashboard: (\S+)\/cache/.exec(child.output)?.[1]);
  return { process: child, url };
}

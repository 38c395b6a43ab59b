import { chromium } from 'playwright-core';
import { describeWith, findProgram } from './requirements.js';

export const describeWithBrowser = describeWith('chromium', 'chromium');

/** Headless Chromium that makes no requests of its own. The caller closes it. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: findProgram('chromium'),
    args: [
      '--no-sandbox',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--disable-quic',
      '--no-first-run',
    ],
  });
}

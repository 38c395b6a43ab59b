import { Controller, Get } from '@nestjs/common';
import { HttpCacheValidation, ResponseCache } from 'nestjs-output-cache';
import { describeWithBrowser, launchBrowser } from '../support/browser.js';
import { startCached } from '../support/routes.js';

describeWithBrowser('in Chromium', () => {
  it('a fresh response is reused, a no-cache one revalidated, and a no-store one not kept', async () => {
    const seen: string[] = [];
    const body = 'x'.repeat(2000);
    @Controller()
    @HttpCacheValidation()
    class Pages {
      @Get() page() {
        return '<!doctype html><title>page</title>';
      }
      @Get('fresh') @ResponseCache({ duration: 600 }) fresh() {
        return body;
      }
      @Get('no-cache') @ResponseCache({ location: 'none' }) noCache() {
        return body;
      }
      @Get('no-store') @ResponseCache({ noStore: true }) noStore() {
        return body;
      }
    }
    const record = (request, response, next) => {
      response.on('finish', () => seen.push(`${request.url} ${response.statusCode}`));
      next();
    };
    const app = await startCached('express', [Pages], {
      cache: { compression: true },
      setup: (nest) => nest.use(record),
    });
    const browser = await launchBrowser();
    try {
      const page = await browser.newPage();
      await page.goto(`http://127.0.0.1:${app.port}/`);
      for (const path of ['/fresh', '/fresh', '/no-cache', '/no-cache', '/no-store', '/no-store']) {
        expect(await page.evaluate(`fetch('${path}').then((response) => response.text())`)).toBe(
          body,
        );
      }
    } finally {
      await browser.close();
    }
    expect(seen.filter((line) => /^\/(fresh|no-)/.test(line))).toEqual([
      '/fresh 200',
      '/no-cache 200',
      '/no-cache 304',
      '/no-store 200',
      '/no-store 200',
    ]);
  }, 90_000);
});

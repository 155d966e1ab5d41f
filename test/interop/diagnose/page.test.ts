import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatDiagnosisPage } from '../../../lib/diagnose/index.js';
import { hostileScene, MARKUP } from '../../diagnose/hostile.js';
import { busyScene, PBX, type Scene, scripted, TRUNK } from '../../diagnose/scene.js';
import { openInChromium } from '../chromium.js';
import { labForTest } from '../lab-for-test.js';

/** Runs in the page: what it looks like as it opens, and with every call unfolded. */
const MEASURE = `
  const all = (selector) => [...document.querySelectorAll(selector)];
  const folded = { screens: document.body.scrollHeight / 900, heading: document.querySelector('h1').innerText };
  for (const details of all('details')) details.open = true;
  const leavesItsPicture = (text) => {
    const [own, svg] = [text, text.closest('svg')].map((element) => element.getBoundingClientRect());
    return own.left < svg.left - 1 || own.right > svg.right + 1 || own.bottom > svg.bottom + 1;
  };
  console.log('measured ' + encodeURIComponent(JSON.stringify({
    ...folded,
    ladders: all('svg.ladder').filter((svg) => svg.clientHeight > 50).length,
    pictures: all('svg.picture').filter((svg) => svg.clientHeight > 50).length,
    brokenArrows: all('.picture .missing, .picture .stopped').length,
    cutTexts: all('svg text').filter(leavesItsPicture).length,
    scrollsSideways: document.documentElement.scrollWidth > innerWidth,
    deadLinks: all('a').filter((link) => !document.querySelector(link.hash)).length,
    foreign: all('img, script').length - 1 + performance.getEntriesByType('resource').length,
    text: document.body.innerText.slice(0, 5000),
  })) + ' end');`;

async function inChromium(scene: Scene) {
  const lab = await labForTest();
  const page = formatDiagnosisPage(await scene.diagnose());
  // The page's own policy forbids every script, so the measuring one is let in by a nonce.
  const allowed = page.replace("default-src 'none';", "$& script-src 'nonce-test';");
  const file = join(lab.dir, 'page.html');
  writeFileSync(file, `${allowed}<script nonce="test">${MEASURE}</script>`);
  const [, json] = await openInChromium(lab, 'lan', file).waitFor(/measured (\S+) end/, 120_000);
  const measured = JSON.parse(decodeURIComponent(json));
  expect(measured).toMatchObject({ scrollsSideways: false, deadLinks: 0, foreign: 0 });
  return measured;
}

test('the page of one call shows its verdict, picture and ladder', async () => {
  const scene = scripted((scene) => {
    scene.call(PBX, TRUNK);
    scene.audio(PBX.media, TRUNK.media, [120, 5000]);
  });
  const expected = { ladders: 1, pictures: 1, brokenArrows: 1, cutTexts: 0 };
  expect(await inChromium(scene)).toMatchObject({
    ...expected,
    heading: 'Fault: the caller hears nothing',
  });
});

test('the page of 500 calls opens short, and unfolds to them all', async () => {
  const measured = await inChromium(busyScene(500));
  const expected = { ladders: 500, pictures: 500, brokenArrows: 30, cutTexts: 0 };
  expect(measured).toMatchObject({ ...expected, heading: 'Fault in 30 of 500 calls.' });
  expect(measured.screens).toBeLessThan(4);
});

test('markup from packets shows as text', async () => {
  expect((await inChromium(hostileScene())).text).toContain(MARKUP);
});

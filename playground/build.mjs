// Builds dist/ from src/. With --check, it only fails if dist/ is not what it would build.

import { readdir, readFile, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { build } from "esbuild";

const { outputFiles } = await build({
  entryPoints: { main: "src/main.ts", style: "src/style.css" },
  banner: { js: "/* Built from playground/src. The licences of the libraries in it are in licences.txt. */" },
  outdir: "dist",
  format: "esm",
  target: "es2023",
  bundle: true,
  minify: true,
  write: false,
});

/** @param {string} folder */
async function notice(folder) {
  const { name, version } = JSON.parse(await readFile(`${folder}/package.json`, "utf8"));
  const file = (await readdir(folder)).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file) throw new Error(`${name} has no licence file`);
  return `${name} ${version}\n\n${(await readFile(`${folder}/${file}`, "utf8")).trim()}\n`;
}

// Some libraries have their own dependencies built in, so the lock file knows more than the bundler does.
/** @type {Record<string, { dev?: boolean }>} */
const packages = JSON.parse(await readFile("package-lock.json", "utf8")).packages;
const notices = await Promise.all(
  Object.keys(packages)
    .filter((folder) => folder && !packages[folder]?.dev)
    .map(notice),
);
const licences = ["The playground contains these libraries.\n", ...notices].join(`\n${"-".repeat(80)}\n\n`);

for (const { path, text } of [...outputFiles, { path: "licences.txt", text: licences }]) {
  const file = `dist/${basename(path)}`;
  if (!process.argv.includes("--check")) await writeFile(file, text);
  else if (text !== (await readFile(file, "utf8"))) {
    console.error(`${file} does not match its sources; run \`npm run build\``);
    process.exitCode = 1;
  }
}

import { setup } from "./api";
import { setUpSplitter, setUpTheme } from "./appearance";
import { byId } from "./dom";
import { Playground } from "./playground";

const playground = new Playground();
setUpTheme(() => playground.results.render());
setUpSplitter("column-splitter", 48);
setUpSplitter("row-splitter", 60);
if (/Mac|iPhone|iPad/.test(navigator.userAgent)) byId("run-keys", HTMLElement).textContent = "⌘ ⏎";

const answer = await setup();
if ("code" in answer) playground.results.showProblem(answer);
else playground.start(answer);

// Stands in for the app's own file. It is not copied.
import { features as templateFeatures } from "../../../template/src/main.ts";
import teams from "./feat/teams/index.tsx";

export const features = [...templateFeatures, teams];

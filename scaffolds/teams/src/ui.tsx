// Stands in for the app's own file. It is not copied.
export * from "../../../template/src/ui.tsx";

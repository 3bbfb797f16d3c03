// The form: its values as the server takes them, and kept in the address so that a reload loses none.

export const form = document.getElementById("settings");
const controls = [...form.elements].filter((each) => each.name);

// Each state's refit, if it has one: what the server sent, and the file's name.
const fits = JSON.parse(sessionStorage.getItem("fits") ?? "{}");

export const fitInUse = () => fits[form.elements.region.value];

export function setFit(region, fit) {
  fits[region] = fit;
  try {
    sessionStorage.setItem("fits", JSON.stringify(fits));
  } catch {
    // The store is full, so a reload will go back to the shipped fit, and the page will show that.
  }
}

// Commas are dropped only where they can only mark thousands. The server refuses any other.
const plain = (text) => (/^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/.test(text) ? text.replaceAll(",", "") : text);

export function currentSettings() {
  const settings = { fit: fitInUse()?.fit ?? "", policies: {} };
  for (const control of controls) {
    const [owner, key] = control.name.split(".");
    const value = plain(control.value.trim());
    if (key === undefined) settings[owner] = value;
    else if (key !== "on" && form.elements[`${owner}.on`].checked) (settings.policies[owner] ??= {})[key] = value;
  }
  return settings;
}

export function remember() {
  const values = controls.map((each) => [each.name, each.type === "checkbox" ? each.checked : each.value]);
  history.replaceState(null, "", `#${new URLSearchParams(values)}`);
}

export function recall() {
  const saved = new URLSearchParams(location.hash.slice(1));
  for (const control of controls.filter((each) => saved.has(each.name))) {
    const value = saved.get(control.name);
    if (control.type === "checkbox") control.checked = value === "true";
    else if (!control.options || [...control.options].some((each) => each.value === value)) control.value = value;
  }
}

// Writes each slider's value beside it, and hides the controls of a policy that is off.
export function labelControls() {
  for (const slider of form.querySelectorAll("[type=range]")) {
    const text = slider.dataset.shown.replace("{}", slider.value);
    slider.setAttribute("aria-valuetext", text);
    document.getElementById(`${slider.id}-value`).textContent = text;
  }
  for (const box of form.querySelectorAll("[data-policy]")) {
    box.querySelector(".controls").hidden = !box.querySelector("[type=checkbox]").checked;
  }
  const group = form.elements["aimed.group"].selectedOptions[0];
  document.getElementById("aimed-strength-label").textContent = group.dataset.strength;
}

// The key and title of each policy that is on.
export function chosenPolicies() {
  const boxes = [...form.querySelectorAll("[data-policy]")].filter((box) => box.querySelector("[type=checkbox]").checked);
  return boxes.map((box) => [box.dataset.policy, box.querySelector("legend span").textContent]);
}

// Continue at the server's new address, at the same record and time.

document.getElementById("resume").addEventListener("submit", event => {
  event.preventDefault();
  const field = event.target.querySelector("input");
  const found = field.value.trim().match(/^http:\/\/(127\.0\.0\.1|localhost):\d+\/[\w-]+/);
  if (found) return location.assign(`${found[0]}/${location.hash}`);
  field.setCustomValidity("Paste the whole address that nsca review printed.");
  field.reportValidity();
  field.oninput = () => field.setCustomValidity("");
});

<template>
  <div>
    <v-btn outlined block @click="$refs.input.click()">Upload a density</v-btn>
    <input ref="input" type="file" style="display: none" @change="read" />
  </div>
</template>

<script>
module.exports = {
  methods: {
    read(event) {
      const file = event.target.files[0];
      if (!file) return;
      const reader = new FileReader();
      reader.onload = () => this.chosen({ name: file.name, base64: reader.result.split(",")[1] || "" });
      if (file.size > this.limit) this.chosen({ name: file.name, base64: null });
      else reader.readAsDataURL(file);
      event.target.value = ""; // so that the same file can be chosen again
    },
  },
};
</script>

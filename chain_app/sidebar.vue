<template>
  <span></span>
</template>

<script>
module.exports = {
  mounted() {
    this.$nextTick(() => {
      if (this.$vuetify.breakpoint.mdAndDown) {
        document.querySelector(".v-app-bar__nav-icon")?.click();
      }
    });
  },
};
</script>

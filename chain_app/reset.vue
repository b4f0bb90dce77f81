<template>
  <span ref="here"></span>
</template>

<script>
module.exports = {
  watch: {
    count() {
      const buttons = this.$refs.here.closest(".v-navigation-drawer").querySelectorAll("button");
      [...buttons].find((button) => button.textContent.trim() === "Reset").click();
    },
  },
};
</script>

from support.no_charts import no_charts  # noqa: F401

-- Defines the table that the rules read, with one row per record. It has the mapped fields of
-- schemas/records.py, and:
--
--   record_id       its number in this run
--   source_index    which of the study's [[sources]] it is from, counted from 0
--   source, line    its file and sheet, and its first line there
--   per_form        it covers a whole form, and not one feature
--   features        how many features it inspected
--   rejections      how many it rejected; if it is quarantined, also those that it might hide
--   rejected_ids    those of them that it names
--   reported        how many had a reportable indication
--   has_time        inspected_at has a time of day
--   has_updated_at  updated_at was given, and does not just repeat inspected_at
--   unmapped_cells  a hash of the row's columns that are neither mapped nor ignored
--   ignored_cells   a hash of its ignored columns, where nothing else tells rows apart
--   problem         why it could not be read, or null
--   content         all its fields as one value
select
    *,
    problem is not null as is_quarantined,
    {content} as content
from stored

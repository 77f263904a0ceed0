"""One person's file, video or cuff table in, tables out; folders on a disk or in a bucket."""

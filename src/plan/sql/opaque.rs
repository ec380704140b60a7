//! What can be told from the words of a user's SQL, which the engine does not parse.
//!
//! A view or a stored function can hide any of these words.

/// Functions that give a new value on each call.
const DRAWING: &str = "rand random randomblob random_bytes random_normal gen_random_bytes uuid uuid_short sys_guid \
    uuidv4 uuidv7 gen_random_uuid uuid_generate_v1 uuid_generate_v4 nextval tablesample";

const CLOCKS: &str = "now sysdate curtime timeofday unixepoch localtime localtimestamp current_time current_timestamp \
    clock_timestamp statement_timestamp transaction_timestamp utc_time utc_timestamp unix_timestamp";

/// The result of these depends on the order in which the database meets the rows.
const ORDER_DEPENDENT: &str = "over limit fetch group_concat string_agg array_agg json_agg jsonb_agg xmlagg \
    json_arrayagg json_group_array";

/// Whether a query is meant to give other values each time that it runs.
pub fn draws_values(sql: &str) -> bool {
    mentions(sql, DRAWING) || mentions(sql, CLOCKS)
}

/// Whether a query gives the same rows, in whatever order, each time that it runs on the same data.
pub fn looks_deterministic(sql: &str) -> bool {
    !draws_values(sql) && !mentions(sql, ORDER_DEPENDENT)
}

fn mentions(sql: &str, signs: &str) -> bool {
    let mut words = sql.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.any(|word| signs.split(' ').any(|sign| word.eq_ignore_ascii_case(sign)))
}

function route = station_path(id)
%STATION_PATH A station's route. A slash, or dots alone, would lead to another route however they are encoded.

id = as_text(id, 'the station''s id');
if all(id == '.') || any(id == '/')
    error('mmaccess:input', 'Expected a station''s id such as cell-1, got ''%s''.', id);
end
route = ['/v1/stations/' url_encode(id)];
end
